"""Compare what was asked of a radio with what it allows, and with what it reads back."""

import logging
from collections.abc import Callable, Sequence

from testbed.config import Settings
from testbed.config.radio import RadioSettings
from testbed.radios.protocol import RadioError

log = logging.getLogger(__name__)

Span = tuple[float, float]

RATE_TOLERANCE = 1e-5
FREQUENCY_TOLERANCE_HZ = 1e3
GAIN_TOLERANCE_DB = 3.0  # some tuners have steps of several decibels
_BANDWIDTH_TOLERANCE = 0.05


def hertz(value: float) -> str:
    for unit, scale in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if abs(value) >= scale:
            return f"{value / scale:.10g} {unit}"
    return f"{value:g} Hz"


def decibels(value: float) -> str:
    return f"{value:g} dB"


def check_range(
    uri: str, key: str, value: float, spans: Sequence[Span], show: Callable[[float], str] = hertz
) -> None:
    if spans and not any(low <= value <= high for low, high in spans):
        allowed = ", ".join(
            show(low) if low == high else f"{show(low)} to {show(high)}" for low, high in spans
        )
        raise RadioError(f"{key} = {show(value)} is out of range: {uri} takes {allowed}.")


def refusal(uri: str, key: str, asked: str, in_force: str, hint: str = "") -> RadioError:
    return RadioError(f"{uri} refused {key} = {asked}: it reads back {in_force}. {hint}".strip())


def same_rate(first_hz: float, second_hz: float) -> bool:
    return abs(first_hz - second_hz) <= RATE_TOLERANCE * first_hz


def check_rate(radio: RadioSettings, rate_hz: float, hint: str = "") -> None:
    if not same_rate(radio.sample_rate, rate_hz):
        raise refusal(radio.uri, "sample_rate", hertz(radio.sample_rate), hertz(rate_hz), hint)


def check_shared_rate(settings: Settings) -> None:
    """For two ends on one device."""
    tx, rx = settings.radio_for("tx"), settings.radio_for("rx")
    if tx.sample_rate != rx.sample_rate:
        raise RadioError(f"{tx.uri} has one clock: give both ends the same sample_rate.")


def same_bandwidth(asked_hz: float, in_force_hz: float) -> bool:
    return abs(in_force_hz - asked_hz) <= _BANDWIDTH_TOLERANCE * asked_hz


def warn_of_bandwidth(radio: RadioSettings, asked_hz: float, in_force_hz: float) -> None:
    """Drivers clamp it without a word. Wider than asked matters only if the user chose it."""
    if not same_bandwidth(asked_hz, in_force_hz) and (radio.bandwidth or in_force_hz < asked_hz):
        log.warning(
            "%s was asked for a bandwidth of %s and has set %s.%s",
            radio.uri,
            hertz(asked_hz),
            hertz(in_force_hz),
            " The outer subcarriers may be weakened." if in_force_hz < radio.sample_rate else "",
        )


def check_muted(uri: str, least_db: float, in_force_db: float) -> None:
    if in_force_db > least_db + GAIN_TOLERANCE_DB:
        raise RadioError(
            f"{uri} cannot be muted: asked for its least gain, {decibels(least_db)}, it reads "
            f"back {decibels(in_force_db)}."
        )
