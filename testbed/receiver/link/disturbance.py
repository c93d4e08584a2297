"""Tell by tests what made the residual of a burst jump. It is rarely needed, so in NumPy."""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import from_grid
from testbed.receiver.link.jumps import Jump
from testbed.receiver.link.pairs import FIRST_IN_PAYLOAD
from testbed.receiver.results.neighbours import Finding
from testbed.receiver.results.record import Disturbance
from testbed.waveform.scheme import Scheme

# So many symbols before and after a jump show the channel there.
_SIDE = 4
# Of the power: what one delay must explain for the symbols after a jump to hold the same signal.
_SAME_SIGNAL = 0.6
# As in `jumps.py`, but a little less, as the step is measured again.
_LEAST_STEP = 0.04
# A sample with this many times the mean power is a peak, which one sample in twenty is.
_PEAK = 3.0
# An amplifier or a converter leaves less than this against the signal, or it hits every symbol.
_MOST_DISTORTION = 0.05
# Interference between symbols has over this share in so many samples at each end of the window. It
# grows within a burst where a sampling offset moves the window.
_EDGE, _EDGE_SHARE = 3, 0.3


def _energy(values: Array) -> float:
    return float(np.vdot(values, values).real) + 1e-30


def _in_time_order(grid: Array, scheme: Scheme) -> Array:
    """Symbols by bins, with the training first, so that pair n is rows n and n + 1."""
    spectra = from_grid(grid, scheme.symbols + 2)
    spectra[:, list(scheme.numerology.zero_bins)] = 0
    return np.concatenate([spectra[-2:], spectra[:-2]])


def name_jump(received_grid: Array, sent_grid: Array, jump: Jump, scheme: Scheme) -> Finding | None:
    """None if it is the burst's own doing: its peaks, a fade or a long channel."""
    received, sent = _in_time_order(received_grid, scheme), _in_time_order(sent_grid, scheme)
    # A pair that stands out may owe that to either symbol, but one that does not has two good ones.
    before = slice(max(jump.first + 1 - _SIDE, 0), jump.first + 1)
    hit = slice(jump.first + (jump.first > 0), jump.last + 2)
    after = slice(min(jump.first + 3, jump.last + 1), jump.first + 3 + _SIDE)
    if jump.first == 0:
        if jump.last + 2 >= len(sent):
            return Finding("collision", None, *jump[:3])
        before, after = slice(jump.last + 1, jump.last + 1 + _SIDE), slice(0, 2)
    matched = np.sum(received[before] * sent[before].conj(), axis=0)
    channel = matched / (np.sum(abs(sent[before]) ** 2, axis=0) + 1e-9)

    kind = _lasting_change(received[after], channel * sent[after], jump)
    if kind in ("level", "other") and jump.first >= FIRST_IN_PAYLOAD:
        near = slice(max(jump.first - _SIDE, FIRST_IN_PAYLOAD), jump.first + 2 * _SIDE)
        if (speed := _steady_speed(received[near], channel * sent[near])) is not None:
            if jump.is_step or jump.size < speed**2:
                return None  # the ICI of a fade, or of an oscillator that settles
            kind = None
    if kind is None and jump.is_step:
        kind = "other"
    if kind is None:
        rows = received[hit][: 2 * _SIDE], sent[hit][: 2 * _SIDE]
        kind = _passing_change(*rows, channel, jump)
    return kind and Finding(kind, _onset(jump, scheme), *jump[:3])


def _onset(jump: Jump, scheme: Scheme) -> int | None:
    if jump.first == 0:
        return None
    return scheme.window + (jump.first - 1) * scheme.stride + scheme.stride // 4


def _lasting_change(received: Array, model: Array, jump: Jump) -> Disturbance | None:
    """A delay, a level or a phase that differs from the one on the other side of the jump."""
    by_delay = np.fft.ifft(np.sum(received * model.conj(), axis=0), norm="forward")
    delay = int(np.argmax(abs(by_delay)))
    gain = by_delay[delay] / _energy(model)
    explained = abs(gain) ** 2 * _energy(model) / _energy(received)
    if explained < _SAME_SIGNAL:
        return None
    if delay:
        return "slip"
    # A collision disturbs the gain too, but by far less than it adds to the residual.
    change = abs(gain - 1) ** 2
    if change < max(_LEAST_STEP**2, (1 - explained) / 4 * min(abs(gain), 1) ** 2, jump.size / 50):
        return None
    return "level" if abs(np.log(abs(gain))) > abs(np.angle(gain)) else "other"


def _steady_speed(received: Array, model: Array) -> float | None:
    """By how much the gain changes over two symbols, if it does so all along and not in a step."""
    gains = np.sum(received * model.conj(), axis=1) / (np.sum(abs(model) ** 2, axis=1) + 1e-30)
    changes = abs(gains[2:] - gains[:-2])
    if len(changes) < _SIDE:
        return None
    usual = float(np.sort(changes)[(len(changes) - 1) // 2])
    is_steady = changes.max() < 3 * usual and abs(gains[-1] - gains[0]) > len(changes) * usual / 3
    return usual / float(np.sqrt(np.mean(abs(gains) ** 2))) if is_steady else None


def _passing_change(received: Array, sent: Array, channel: Array, jump: Jump) -> Disturbance | None:
    """Whether the worst symbols have had power added, or lack samples of their own."""
    model = channel * sent
    model *= np.exp(1j * np.angle(np.sum(received * model.conj(), axis=1)))[:, None]
    waves, models = np.fft.ifft(received), np.fft.ifft(model)
    errors = abs(waves - models) ** 2
    at_edges = errors[:, :_EDGE].sum() + errors[:, -_EDGE:].sum()
    is_long_channel = len(errors) > _SIDE and at_edges > _EDGE_SHARE * errors.sum()
    if jump.size < _MOST_DISTORTION and (
        is_long_channel or _follows_peaks(received - model, model, channel)
    ):
        return None
    worst = errors > errors.max() / 5
    wrong, own = float(errors[worst].sum()), _energy(models[worst])
    added = _energy(waves[worst]) - own
    if wrong < own / 2 or added > wrong / 2:
        return "collision"
    return "slip"


def _follows_peaks(error: Array, model: Array, channel: Array) -> bool:
    """Whether the largest error cuts a peak, as it was received or before the channel."""
    for weights in (1.0, channel.conj() / (abs(channel) ** 2 + np.mean(abs(channel) ** 2) / 10)):
        errors, waves = np.fft.ifft(error * weights).ravel(), np.fft.ifft(model * weights).ravel()
        n = np.argmax(abs(errors))
        cut = -errors[n] / (waves[n] + 1e-30)
        is_peak = abs(waves[n]) ** 2 > _PEAK * _energy(waves) / len(waves)
        if is_peak and abs(cut.imag) < cut.real < 0.6:
            return True
    return False
