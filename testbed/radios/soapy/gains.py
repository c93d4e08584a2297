"""Gains in the steps that a radio really has, for drivers that read back what they were told."""

from testbed.radios.protocol import Direction

HACKRF_USUAL_RX_GAIN_DB = 36.0
HACKRF_SAFE_RX_GAIN_DB = 50.0
"""The last step before the input amplifier comes on."""

_AMPLIFIER_DB = 14
_AMPLIFIER_FROM_DB = {"tx": 24, "rx": 52}  # as on SoapyHackRF's own scale
_LNA_STEP_DB, _MOST_LNA_DB, _RX_VGA_STEP_DB = 8, 40, 2

# librtlsdr's r82xx_gains. The tuner takes the next one up from what it is asked for.
_R820T_GAINS_DB = (
    0.0, 0.9, 1.4, 2.7, 3.7, 7.7, 8.7, 12.5, 14.4, 15.7, 16.6, 19.7, 20.7, 22.9, 25.4,
    28.0, 29.7, 32.8, 33.8, 36.4, 37.2, 38.6, 40.2, 42.1, 43.4, 43.9, 44.5, 48.0, 49.6,
)  # fmt: skip


def hackrf_stages(direction: Direction, gain_db: float) -> dict[str, float]:
    """Legal gains by the stages' names, whose sum is this gain or the next one below it.

    SoapyHackRF's own split ignores the steps, and libhackrf then rounds each stage down.
    """
    amplifier_db = _AMPLIFIER_DB if gain_db >= _AMPLIFIER_FROM_DB[direction] else 0
    rest_db = int(gain_db) - amplifier_db
    if direction == "tx":
        return {"VGA": rest_db, "AMP": amplifier_db}
    # Two thirds go to the earlier stage, as in the driver, for the sake of the noise figure.
    lna_db = min(2 * rest_db // 3 // _LNA_STEP_DB * _LNA_STEP_DB, _MOST_LNA_DB)
    vga_db = (rest_db - lna_db) // _RX_VGA_STEP_DB * _RX_VGA_STEP_DB
    return {"LNA": lna_db, "VGA": vga_db, "AMP": amplifier_db}


def nearest_tuner_gain(model: str, gain_db: float) -> float:
    """`model` is SoapySDR's hardware key, which for an RTL-SDR names the tuner."""
    if model not in ("R820T", "R828D"):
        return float(gain_db)
    return min(_R820T_GAINS_DB, key=lambda step_db: abs(step_db - gain_db))
