"""The settings that a command may change. None of them can name a file or code."""

from collections.abc import Mapping
from typing import Any

from testbed.config import Settings, with_changes
from testbed.config.channel import ChannelSettings
from testbed.config.waveform import NAMED_CHOICES
from testbed.errors import SettingError
from testbed.live.wire.messages import MAX_COMMAND_BYTES
from testbed.receiver.options import BUILT_IN_DETECTORS, BUILT_IN_ESTIMATORS

_WAVEFORM_KEYS = (
    "modulation", "code_rate", "symbols", "unique_word", "word_energy", "generator",
    "pilot_alphabet", "pilot_indices", "gap_samples", "level_dbfs", "numerology", "reference",
    "order",
)  # fmt: skip
_FIXED_CHANNEL_KEYS = ("lossless", "like")  # `like` names a file
TRANSMITTER_KEYS = (
    *(f"waveform.{key}" for key in _WAVEFORM_KEYS),
    *(f"channel.{key}" for key in ChannelSettings.model_fields if key not in _FIXED_CHANNEL_KEYS),
    "tx.frequency",
    "tx.tx_gain_db",
)
RX_RADIO_KEYS = ("rx.frequency", "rx.rx_gain_db")
RECEIVER_KEYS = (
    "receiver.residual_cfo",
    "receiver.estimators",
    "receiver.data_estimator",
    "receiver.window_advance",
    "receiver.corrections",
    "receiver.blind",
    "receiver.detector",
    "receiver.keep_disturbed",
    "receiver.track_channel",
    *RX_RADIO_KEYS,
)
_ALIASES = {"radio.tx_gain_db": "tx.tx_gain_db", "radio.rx_gain_db": "rx.rx_gain_db"}
_NAMES = {
    **{f"waveform.{key}": names for key, names in NAMED_CHOICES.items()},
    "receiver.estimators": (*BUILT_IN_ESTIMATORS, "all"),
    "receiver.data_estimator": BUILT_IN_ESTIMATORS,
    "receiver.detector": BUILT_IN_DETECTORS,
}


def value_of(settings: Settings, key: str) -> Any:
    section, name = key.split(".")
    if key == "channel.tones":  # as they travel
        return [tone.model_dump() for tone in settings.channel.tones]
    if section in ("tx", "rx"):
        return getattr(settings.radio_for("tx" if section == "tx" else "rx"), name)
    return getattr(getattr(settings, section), name)


def vetted(changes: Mapping[str, Any], current: Settings, initial: Settings) -> dict[str, Any]:
    """The changes under the keys above. A file is allowed only if the process began with it."""
    allowed: dict[str, Any] = {}
    for typed, value in changes.items():
        key = typed.strip().lower()
        key = _ALIASES.get(key, key)
        if key == "radio.frequency":
            allowed |= _retuned(value, current)
        elif key not in TRANSMITTER_KEYS + RECEIVER_KEYS:
            raise SettingError(f"{typed[:80]!r} is not a setting that can change while running.")
        elif key == "receiver.data_estimator" and value in initial.receiver.estimators:
            allowed[key] = value
        elif key in _NAMES:
            allowed[key] = _named(key, value, value_of(initial, key))
        else:
            allowed[key] = _plain(key, value)
    return allowed


def _plain(key: str, value: Any) -> Any:
    if key == "channel.tones":  # tables and pairs too, which the settings check
        return value
    items = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str | int | float | None) for item in items):
        raise SettingError(f"{key} takes a number or a word.")
    return value


def _retuned(frequency: Any, current: Settings) -> dict[str, float]:
    """Both ends move, and a transmitter that was detuned on purpose stays so."""
    changed = with_changes(current, {"rx.frequency": _plain("radio.frequency", frequency)})
    rx_hz = changed.radio_for("rx").frequency
    detuning_hz = current.radio_for("tx").frequency - current.radio_for("rx").frequency
    return {"rx.frequency": rx_hz, "tx.frequency": rx_hz + detuning_hz}


def _named(key: str, value: Any, initial: str | tuple[str, ...]) -> Any:
    if isinstance(initial, str):
        return _name(key, value, (initial,))
    items = value if isinstance(value, list) else str(value).split(",")
    names = [_name(key, item, initial) for item in items]
    if "all" in names:
        names = [*BUILT_IN_ESTIMATORS, *(name for name in names if name != "all")]
    return list(dict.fromkeys(names))


def _name(key: str, value: Any, trusted: tuple[str, ...]) -> str:
    if isinstance(value, str):
        if value in trusted:
            return value
        if (name := value.strip().lower()) in _NAMES[key]:
            return name
    raise SettingError(
        f"While running, {key} can be {', '.join(_NAMES[key])}, or what it was at the start. "
        "Give a file on the command line."
    )


def transmitter_values(settings: Settings) -> dict[str, Any]:
    """What a transmitter reports. The names of its files stay with it."""
    values = {key: value_of(settings, key) for key in TRANSMITTER_KEYS}
    if len(values["channel.responses"] or "") > MAX_COMMAND_BYTES // 2:
        del values["channel.responses"]  # or the whole report would be dropped as too long
    return {key: value for key, value in values.items() if value in _NAMES.get(key, (value,))}


def adopted(values: Mapping[str, Any], current: Settings, initial: Settings) -> Settings:
    """The receiver's settings, with what its transmitter reports in place of its own."""
    own_files = {key: value_of(initial, key) for key in _NAMES if key in TRANSMITTER_KEYS}
    reported = {key: value for key, value in values.items() if key in TRANSMITTER_KEYS}
    changes = own_files | vetted(reported, current, initial)
    differing = {key: value for key, value in changes.items() if value != value_of(current, key)}
    return with_changes(current, differing)
