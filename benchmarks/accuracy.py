"""The receiver's accuracy against the simulator's truth. Run `python -m benchmarks.accuracy`."""

import numpy as np
from scipy.special import erfcinv

from testbed.receiver.options import BUILT_IN_ESTIMATORS
from testbed.waveform import FrameFormat
from tests.simulation import SPACING_HZ, complex_noise, cpe_errors, only, receive, transmit

FRAMES = 2000
CFO_HZ = 71e3
MULTIPATH = {"delay_spread_ns": 100, "cfo_hz": CFO_HZ}
BOTH = ("uw", "cp")


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|")


def rms(values: object) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def cpe_errors_by_estimator() -> None:
    row("Word", "SNR", "Burst", *BUILT_IN_ESTIMATORS)
    for word, snr_db in (("zero", 40), ("cazac", 30), ("cazac", 10)):
        link = transmit(FRAMES, FrameFormat(unique_word=word), snr_db=snr_db, **MULTIPATH)
        records = link.receive(residual_cfo=0.1, estimators=BUILT_IN_ESTIMATORS)
        for waveform in BOTH:
            errors = (cpe_errors(records, waveform, name, 0.1) for name in BUILT_IN_ESTIMATORS)
            row(word, f"{snr_db} dB", waveform.upper(), *(f"{abs(e).mean():.4f}" for e in errors))


def synchronisation() -> None:
    row(
        "SNR",
        "Measured, UW / CP",
        "CFO, rms spacings",
        "Reference, rms rad",
        "Compensated, rms rad",
    )
    for snr_db in (0, 3, 10, 20, 30):
        records = [r for r in transmit(FRAMES, snr_db=snr_db, **MULTIPATH).receive() if r.cpe_rad]
        cells = []
        for waveform in BOTH:
            own = only(records, waveform)
            cells.append(
                (
                    f"{100 * len(own) / FRAMES:.1f} %",
                    f"{rms([r.cfo_hz - CFO_HZ for r in own]) / SPACING_HZ:.1e}",
                    f"{rms([r.cpe_reference_rad for r in own]):.4f}",
                    f"{rms(cpe_errors(own, waveform, 'compensated', 0)):.4f}",
                )
            )
        row(f"{snr_db} dB", *map(" / ".join, zip(*cells, strict=True)))


def acquisition() -> None:
    acquired = 0
    for seed, spacings in enumerate(np.linspace(-8, 8, 161)):
        cfo_hz = spacings * SPACING_HZ
        link = transmit(20, snr_db=20, delay_spread_ns=100, cfo_hz=cfo_hz, seed=seed)
        acquired += sum(r.crc_ok and abs(r.cfo_hz - cfo_hz) < 100 for r in link.receive())
    print(f"Acquired and decoded within ±8 spacings at 20 dB: {acquired} of {161 * 40}")
    found = sum(len(receive(complex_noise(10**7, seed) + 3)) for seed in range(10))
    print(f"Detections in 1e8 samples of noise and DC: {found}")


def distance_from_theory() -> None:
    for snr_db in (4, 7, 10):
        records = only(transmit(FRAMES, snr_db=snr_db).receive(), "cp")
        ber = sum(r.bit_errors for r in records) / sum(r.bits for r in records)
        loss_db = snr_db - 10 * np.log10(2 * erfcinv(2 * ber) ** 2 * 52 / 64)
        print(f"Uncoded CP QPSK, flat, {snr_db} dB: BER {ber:.2e}, {loss_db:.2f} dB from theory")


def help_from_the_payload() -> None:
    row("SNR", "Burst", "Median EVM, aided / blind", "BER", "Wrong CRCs")
    for snr_db in (6, 12, 30):
        link = transmit(FRAMES, snr_db=snr_db, sampling_offset_ppm=20, **MULTIPATH)
        runs = [[r for r in link.receive(blind=blind) if r.cpe_rad] for blind in (False, True)]
        for waveform in BOTH:
            cells = [
                (
                    f"{np.median([r.evm_db for r in own]):.2f} dB",
                    f"{sum(r.bit_errors for r in own) / sum(r.bits for r in own):.2e}",
                    f"{np.mean([not r.crc_ok for r in own]):.1%}",
                )
                for own in (only(records, waveform) for records in runs)
            ]
            row(f"{snr_db} dB", waveform.upper(), *map(" / ".join, zip(*cells, strict=True)))


if __name__ == "__main__":
    tables = cpe_errors_by_estimator, synchronisation, acquisition, distance_from_theory
    for table in (*tables, help_from_the_payload):
        table()
        print()
