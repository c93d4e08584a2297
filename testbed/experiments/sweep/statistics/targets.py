"""The error rates at which the waveforms are compared: the `--target` notation."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from testbed.config.values import NUMBER, normal_key
from testbed.datafiles.text import excerpt, plain
from testbed.errors import SettingError


class Measure(NamedTuple):
    """Names in a waveform's results."""

    errors: str
    trials: str
    ebn0: str


MEASURES = {
    "fer": Measure("frame_errors", "sent", "ebn0_db"),
    "ber": Measure("bit_errors", "bits", "uncoded_ebn0_db"),
    "coded_ber": Measure("coded_bit_errors", "coded_bits", "ebn0_db"),
}
_SNR_KEYS = ("snr_db", "tx_gain_db")


class Target(NamedTuple):
    measure: str
    rate: float


DEFAULT_TARGET = Target("fer", 0.1)
"""The rate at which 802.11a states a receiver's sensitivity."""


def snr_key(axes: Mapping[str, Sequence[Any]]) -> str | None:
    """The varied key that sets the SNR."""
    swept = [key for key, values in axes.items() if sum(x is not None for x in values) > 1]
    return next((key for name in _SNR_KEYS for key in swept if key.endswith(name)), None)


def parse_targets(texts: Sequence[str], axes: Mapping[str, Sequence[Any]]) -> list[Target]:
    targets = [_parse_target(item) for text in texts for item in text.split(",")]
    if targets and not snr_key(axes):
        raise SettingError("--target needs a curve: vary snr, or tx_gain on radios.")
    return list(dict.fromkeys(targets))


def _parse_target(text: str) -> Target:
    name, _, value = plain(text).lower().rpartition("=")
    measure, match = normal_key(name) or "fer", re.fullmatch(rf"({NUMBER})\s*(%?)", value.strip())
    rate = float(match[1].replace("_", "")) / (100 if match[2] else 1) if match else 0
    if measure not in MEASURES or not 0 < rate < 1:
        raise SettingError(
            f"--target {excerpt(text)} is not an error rate between 0 and 1: write fer=0.02, "
            "fer=2%, ber=1e-3 (before decoding) or coded_ber=1e-5."
        )
    return Target(measure, rate)
