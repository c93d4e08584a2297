"""The level at the converter: clipping, weakness, and the search for a gain between them."""

import logging
import math
import time
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.radios.protocol import RadioState

log = logging.getLogger(__name__)

_WEAK_PEAK_DBFS = -40.0
"""Below this a 12-bit converter's own noise is within about 25 dB of the signal."""
TARGET_PEAK_DBFS = -8.0
_CLIPPED = 0.99
_TOLERANCE_DB, _CLIPPED_STEP_DB, _MOST_STEPS = 2.0, -15.0, 12


def _dbfs(amplitude: float) -> float:
    return 20 * math.log10(max(amplitude, 1e-10))


def weak_peak_dbfs(radio: RadioState) -> float:
    missing_bits = 12 - float(radio.extra.get("converter_bits", 12))
    return _WEAK_PEAK_DBFS + 6 * missing_bits


def amplifier_caution(safe_gain_db: float) -> str:
    return (
        f"An RX gain above {safe_gain_db:g} dB needs the input amplifier, which a strong signal "
        "destroys. Raise the TX gain, or set rx_gain_db yourself."
    )


class Clipping(NamedTuple):
    clipped_samples: int
    samples: int

    def since(self, earlier: "Clipping") -> "Clipping":
        return Clipping(
            self.clipped_samples - earlier.clipped_samples, self.samples - earlier.samples
        )


class LevelMeter:
    """The largest I or Q value in each stretch of the stream."""

    def __init__(self) -> None:
        self.clipped_samples = self._all_samples = 0
        self.restart()

    @property
    def totals(self) -> Clipping:
        return Clipping(self.clipped_samples, self._all_samples)

    def restart(self) -> None:
        self.peak_dbfs: float | None = None
        self.clipping = False
        self._peak, self._samples, self._clipped = 0.0, 0, False
        self._since = time.monotonic()

    def add(self, samples: Array, full_scale: float = 1.0) -> None:
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        peak = float(max(parts.max(), -parts.min()))
        if peak >= _CLIPPED * full_scale:
            at_limit = abs(parts) >= _CLIPPED * full_scale
            self.clipped_samples += int(np.count_nonzero(at_limit.view(np.uint16)))
            self._clipped = True
        self._peak = max(self._peak, peak)
        self._samples += len(samples)
        self._all_samples += len(samples)
        if time.monotonic() - self._since > 0.2 and self._samples > 2**16:
            reading = _dbfs(self._peak), self._clipped
            self.restart()
            self.peak_dbfs, self.clipping = reading


class GainSearch:
    """Moves the receive gain until peaks are 8 dB below full scale. It never touches the TX."""

    def __init__(self) -> None:
        self._steps = 0
        self._last_db: float | None = None

    def next_gain_db(self, peak_dbfs: float, clipping: bool, radio: RadioState) -> float | None:
        """None when the search is over."""
        low, most = radio.gain_range_db
        high = most if radio.safe_gain_db is None else max(radio.safe_gain_db, radio.gain_db)
        step_db = _CLIPPED_STEP_DB if clipping else TARGET_PEAK_DBFS - peak_dbfs
        gain_db = min(max(round(radio.gain_db + step_db), low), high)
        stuck = radio.gain_db in (gain_db, self._last_db) or self._steps == _MOST_STEPS
        if abs(step_db) > _TOLERANCE_DB and not stuck:
            self._steps, self._last_db = self._steps + 1, radio.gain_db
            return float(gain_db)
        outcome = f"Gain search: RX gain {radio.gain_db:g} dB, peaks at {peak_dbfs:.0f} dBFS."
        if step_db < -_TOLERANCE_DB:
            outcome += " That is still too strong: lower the TX gain or add an attenuator."
        elif step_db > _TOLERANCE_DB and radio.gain_db >= most:
            outcome += " The radio can give no more."
        elif step_db > _TOLERANCE_DB and radio.safe_gain_db and radio.gain_db >= high:
            outcome += f" {amplifier_caution(radio.safe_gain_db)}"
        log.info(outcome)
        return None
