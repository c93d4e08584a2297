"""The payload chain in plain NumPy and the paper's symbols. A test holds the testbed to it.

Symbol l arrives as y_l = exp(jφ_l)·Λ(ε)·H·(G_d·d_l + k_l) + v_l. Arrays have a row per symbol and
a column per DFT bin. ε counts in 64ths of the sample rate, whatever the DFT size N. `s` is a
Scheme, which only says what was sent and where. Run this file to see both waveforms received.
"""

import numpy as np

from testbed.waveform import FrameFormat, make_frame
from testbed.waveform.preamble import training_spectrum
from testbed.waveform.scheme import cp_scheme, uw_scheme

RAD = 2 * np.pi / 64  # per sample, at ε = 1


def window_times(s):
    """Sample numbers within the burst: two training symbols, then the L payload symbols."""
    N = s.numerology.dft_size
    firsts = [s.training_at, s.training_at + N, *(s.window + s.stride * np.arange(s.symbols))]
    return np.add.outer(firsts, np.arange(N))


def leak(y, ε):
    """Λ(ε)·y: a phase ramp about the middle of each window."""
    n = np.arange(y.shape[-1])
    return np.fft.fft(np.fft.ifft(y) * np.exp(1j * RAD * ε * (n - n.mean())))


def sent_spectra(clean, s):
    """X, for training and payload, from the burst as it was transmitted."""
    X = np.fft.fft(clean[window_times(s)])
    return X * np.linalg.norm(training_spectrum(s.numerology)) / np.linalg.norm(X[0])


def observe(r, s, X, cfo, ε):
    """y with a residual CFO of ε, H, σ² and the reference phase φ. Only this step may see X.

    `r` starts a few samples before the burst's first path. `cfo` need only be roughly right.
    """
    t, active = window_times(s), s.numerology.active_bins
    for _ in range(3):  # the slope of the symbols' phases is what is left of the carrier offset
        aligned = r[t] * np.exp(-1j * RAD * cfo * t)
        Y = np.fft.fft(aligned)
        H = np.zeros(t.shape[1], complex)
        H[active] = np.mean(Y[:2, active] / X[:2, active], axis=0)
        θ = np.unwrap(np.angle(np.sum(Y * np.conj(H * X), axis=1)))
        cfo += np.polyfit(t[:, 0], θ, 1)[0] / RAD
    level = np.sqrt(np.mean(abs(H[active]) ** 2))
    σ2 = np.mean(abs(Y[0] - Y[1])[active] ** 2) / 2 / level**2
    ramp = RAD * ε * (t[2:] - s.window + s.numerology.word_length)  # 0 where the first guard starts
    y = np.fft.fft(aligned[2:] * np.exp(1j * ramp)) / level
    return y, H / level, σ2, θ[2:] + ramp.mean(axis=1)


def estimate_phases(y, H, σ2, s):
    """φ̂ of each estimator, by name."""
    N, I_p, k = s.numerology.dft_size, s.pilot_bins, s.known

    def from_pilots(y):
        """pᴴ·W·p̂, with p̂ = y/H and W = |H|² on the pilot bins."""
        return y[..., I_p] @ np.conj(H[I_p] * s.pilots)

    pilot = np.unwrap(np.angle(from_pilots(y) * s.polarity))
    ε = np.mean(np.diff(pilot)) / (RAD * s.stride)
    m = q = 0.0
    if s.waveform == "uw":  # the known part biases the pilots by φ_p ≈ m·ε + q
        ε_1 = 0.1 * 64 / N
        q = np.angle(from_pilots(H * k))
        m = np.angle(from_pilots(leak(H * k, ε_1)) * np.exp(-1j * q)) / ε_1
    A = H[:, None] * s.data_generator
    w = np.linalg.solve(A @ A.conj().T + σ2 * np.eye(N), H * k)
    redundancy = np.unwrap(np.angle(leak(y, -ε) @ w.conj() * s.polarity))
    return {"pilot": pilot, "compensated": pilot - m * ε - q, "redundancy": redundancy}, ε


def lmmse(y, H, σ2, s, φ, ε):
    """d̂ = (AᴴA + σ²I)⁻¹Aᴴ(y·exp(-jφ) - H·k) for A = H·G_d, unbiased. ICI counts as noise."""
    A = H[:, None] * s.data_generator
    σ2 = σ2 + (np.pi * ε * len(H) / 64) ** 2 / 3
    E = np.linalg.solve(A.conj().T @ A + σ2 * np.eye(s.points), A.conj().T)
    data = y * np.exp(-1j * φ)[:, None] - H * np.outer(s.polarity, s.known)
    return data @ E.T / np.diag(E @ A).real


def sent_points(X, s):
    """d, to judge d̂ by."""
    return (X[2:] - np.outer(s.polarity, s.known)) @ np.linalg.pinv(s.data_generator).T


def main(numerology="paper", cfo=1.3, ε=0.1, snr_db=30):
    frame_format, random = FrameFormat(numerology=numerology), np.random.default_rng(1)
    frame = make_frame(frame_format, 0)
    r = np.convolve(frame.samples, [0.8, 0.4j, -0.3, 0.2 + 0.2j])
    r = r * np.exp(1j * RAD * cfo * np.arange(len(r)))
    deviation = np.std(r[frame.cp]) * 10 ** (-snr_db / 20) / np.sqrt(2)
    r += random.normal(0, deviation, 2 * len(r)).view(complex)

    uw, cp = uw_scheme(frame_format), cp_scheme(frame_format.rate, frame_format.symbols)
    print(f"One simulated frame at {snr_db} dB, with ε = {ε} left in")
    for s, burst in (uw, frame.uw), (cp, frame.cp):
        X = sent_spectra(frame.samples[burst], s)
        y, H, σ2, φ = observe(r[burst.start - 3 :], s, X, cfo + 0.02, ε)
        estimates, ε_found = estimate_phases(y, H, σ2, s)
        d = lmmse(y, H, σ2, s, estimates["compensated"], ε_found)
        evm_db = 10 * np.log10(np.mean(abs(d - sent_points(X, s)) ** 2))
        print(f"{s.waveform}: ε found {ε_found:.4f}, EVM {evm_db:.1f} dB")
        for name, phases in estimates.items():
            print(f"  {name:<12} mean CPE error {np.mean(abs(phases - φ)):.4f} rad")


if __name__ == "__main__":
    main()
