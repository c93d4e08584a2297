"""What figures and reports call settings, their values and estimators."""

from pathlib import Path
from typing import Any

from testbed.waveform.kinds import reference_names, references

WORD_NAMES = {"zero": "zero", "ieee802.16": "IEEE 802.16", "cazac": "CAZAC", "barker": "Barker"}
MEASURE_NAMES = {"fer": "frame error rate", "ber": "uncoded BER", "coded_ber": "BER after decoding"}
_ESTIMATORS = {
    "pilot": "pilots alone",
    "compensated": "compensated pilots",
    "redundancy": "with redundancy",
    "decision": "decision-directed",
    "first_symbol": "from the first symbol",
    "steps": "from all symbols",
}
_VALUES = WORD_NAMES | {"16qam": "16-QAM", "64qam": "64-QAM"}
_VALUES |= {name: references()[name].title for name in reference_names()}
_KEYS = {
    "residual_cfo": ("residual CFO ε", "subcarrier spacings"),
    "cfo_drift_hz_per_s": ("CFO drift", "Hz/s"),
    "amplifier_backoff_db": ("amplifier back-off", "dB"),
    "doppler_hz": ("Doppler shift", "Hz"),
    "window_advance": ("window advance", "samples"),
    "unique_word": ("word", ""),
}
_UNITS = {x.lower(): x for x in ("dB", "dBc", "dBFS", "Hz", "ns", "ppm", "samples")} | {
    "deg": "°",
    "us": "µs",
}
_ACRONYMS = {"snr", "cfo", "tx", "rx", "iq", "dc", "adc", "bpsk", "qpsk", "lmmse", "zf", "sic"}
_MAX_LETTERS = 32


def value_text(value: Any) -> str:
    """A setting's value as a user would write it."""
    if isinstance(value, list):
        return ",".join(map(value_text, value)) or "none"
    if isinstance(value, dict) and "level_dbc" in value:
        return f"{value['level_dbc']:g}@{value['frequency_hz'] / 1e6:.10g}M"
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def estimator_words(name: str) -> str:
    return _ESTIMATORS.get(name) or name.replace("_", " ").strip()[:_MAX_LETTERS]


def _name_and_unit(key: str) -> tuple[str, str]:
    name = key.rpartition(".")[2]
    if name in _KEYS:
        return _KEYS[name]
    parts = name.split("_")
    unit = _UNITS[parts.pop()] if parts[-1] in _UNITS and len(parts) > 1 else ""
    return " ".join(part.upper() if part in _ACRONYMS else part for part in parts), unit


def axis_words(key: str) -> str:
    name, unit = _name_and_unit(key)
    return f"{name} ({unit})" if unit else name


def value_words(value: Any) -> str:
    if value is None or value == []:
        return "off"
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, list):
        return ", ".join(map(value_words, value))
    if isinstance(value, dict) and "level_dbc" in value:
        return f"{value['level_dbc']:g} dBc at {value['frequency_hz'] / 1e6:g} MHz"
    if not isinstance(value, str):
        return f"{value:.6g}"
    if value.startswith(("[", "{")):
        return "given"
    if value.startswith("/"):
        return Path(value).name[:_MAX_LETTERS]
    return value.upper() if value in _ACRONYMS else _VALUES.get(value, value[:_MAX_LETTERS])


def setting_words(key: str, value: Any) -> str:
    """Such as `CAZAC word`, `16-QAM` or `SNR 20 dB`."""
    (name, unit), text = _name_and_unit(key), value_words(value)
    if name == "modulation":
        return text
    if name in ("word", "generator", "detector", "numerology", "reference", "order"):
        return f"{text} {name}"
    if key.endswith("residual_cfo"):
        return f"ε = {text}"
    return f"{name} {text} {unit if value is not None else ''}".strip().replace(" °", "°")
