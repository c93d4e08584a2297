"""Reference, sample rate, filter and frequency, which all hang on a device's clock."""

import logging
import math
import time
from contextlib import suppress

from testbed.config.radio import RadioSettings, soapy_arguments
from testbed.radios.checks import (
    FREQUENCY_TOLERANCE_HZ,
    check_range,
    check_rate,
    hertz,
    refusal,
    same_bandwidth,
    same_rate,
    warn_of_bandwidth,
)
from testbed.radios.port import Extra
from testbed.radios.protocol import RadioError
from testbed.radios.soapy.channel import Channel, warn_unconfirmed
from testbed.radios.streams import USUAL_RATES_HZ

log = logging.getLogger(__name__)

_REFERENCE_LOCK_S = 2.0
_OFFSET_TOLERANCE = 0.1  # a synthesiser has steps, and the digital shift makes up the rest
_RATE_HINT = "Choose a rate that it can make; a USRP divides its master clock by a whole number."


def set_clock_source(channel: Channel, radio: RadioSettings) -> str:
    sdr = channel.device.sdr
    if radio.clock_source is None:
        return str(sdr.getClockSource())
    names = list(sdr.listClockSources())
    source = channel.choose(
        "clock_source", radio.clock_source, names, sdr.setClockSource, sdr.getClockSource
    )
    if source != "internal" and "ref_locked" in sdr.listSensors():
        deadline = time.monotonic() + min(_REFERENCE_LOCK_S, radio.stall_timeout_s)
        while str(sdr.readSensor("ref_locked")).lower() != "true":
            if time.monotonic() > deadline:
                raise RadioError(
                    f"{radio.uri} does not lock to its {source} reference. "
                    "Check the 10 MHz cable, or set clock_source to internal."
                )
            time.sleep(0.05)
    return source


def set_reference(channel: Channel, radio: RadioSettings) -> Extra:
    source = set_clock_source(channel, radio)
    if radio.clock_source is None or source in ("", "internal"):
        return {"clock_source": source}
    if "ref_locked" in channel.device.sdr.listSensors():
        return {"clock_source": source, "reference_lock": "locked"}
    log.warning(
        "%s has no sensor for its %s reference, so the lock is unchecked.", radio.uri, source
    )
    return {"clock_source": source, "reference_lock": "unchecked"}


def usual_rates_hz(channel: Channel) -> tuple[float, ...]:
    """Those that the device lists, or the nearest below each that its clock can be divided to."""
    device = channel.device
    if device.is_b2xx and "master_clock_rate" not in soapy_arguments(device.uri):
        return USUAL_RATES_HZ  # it chooses its clock to suit the rate
    spans, rates_hz = channel.spans("SampleRate"), USUAL_RATES_HZ
    if device.habits.divides_clock and (clock_hz := device.sdr.getMasterClockRate()):
        divisors = {math.ceil(round(clock_hz / rate_hz, 3)) for rate_hz in rates_hz}
        rates_hz = tuple(float(round(clock_hz / divisor)) for divisor in sorted(divisors))
    return tuple(
        rate_hz
        for rate_hz in rates_hz
        if not spans or any(same_rate(rate_hz, min(max(rate_hz, a), b)) for a, b in spans)
    )


def set_rate(channel: Channel, radio: RadioSettings, is_shared: bool) -> float:
    """The list of rates is looked at only afterwards: a B2xx lists those of its present clock."""
    rate_hz = float(channel.call("getSampleRate"))
    # On a Pluto each assignment reloads the filter of both directions.
    if not (is_shared and same_rate(radio.sample_rate, rate_hz)):
        rate_hz = _write_rate(channel, radio)
    if _clock_is_too_slow(channel, radio):
        _raise_master_clock(channel, radio)
        rate_hz = _write_rate(channel, radio)
    # Some drivers read back whatever they were given. They list only some of their rates.
    if spans := channel.spans("SampleRate"):
        low, high = min(low for low, _ in spans), max(high for _, high in spans)
        if not same_rate(radio.sample_rate, min(max(radio.sample_rate, low), high)):
            check_range(radio.uri, "sample_rate", radio.sample_rate, [(low, high)])
    check_rate(radio, rate_hz, _RATE_HINT)
    return rate_hz


def _write_rate(channel: Channel, radio: RadioSettings) -> float:
    return channel.set(f"sample_rate = {hertz(radio.sample_rate)}", "SampleRate", radio.sample_rate)


def _span_hz(radio: RadioSettings) -> float:
    """What the analogue filter and the converter must pass, around the LO."""
    return radio.sample_rate + 2 * abs(radio.lo_offset)


def _clock_is_too_slow(channel: Channel, radio: RadioSettings) -> bool:
    """The digital shift wraps at half the master clock."""
    if not radio.lo_offset:
        return False
    clock_hz, needed_hz = channel.device.sdr.getMasterClockRate(), _span_hz(radio)
    return bool(0 < clock_hz < needed_hz) and not same_rate(needed_hz, clock_hz)


def _raise_master_clock(channel: Channel, radio: RadioSettings) -> None:
    """An even multiple of the rate comes first: with an odd one a USRP's passband droops."""
    least = math.ceil(_span_hz(radio) / radio.sample_rate)
    for multiple in dict.fromkeys((least + least % 2, least)):
        clock_hz = float(multiple * radio.sample_rate)
        with suppress(*channel.device.driver_errors):
            channel.device.sdr.setMasterClockRate(clock_hz)
        if same_rate(clock_hz, channel.device.sdr.getMasterClockRate()):
            return


def set_bandwidth(channel: Channel, radio: RadioSettings) -> float:
    """0 where the driver has no such setting. SoapyPlutoSDR lists less than it can do."""
    spans = channel.spans("Bandwidth")
    wide_enough = [max(low, _span_hz(radio)) for low, high in spans if high >= _span_hz(radio)]
    wanted_hz = radio.bandwidth or min(wide_enough, default=_span_hz(radio))
    try:
        in_force_hz = _write_bandwidth(channel, wanted_hz)
    except RadioError:
        if radio.bandwidth or wide_enough or not spans:
            check_range(radio.uri, "bandwidth", wanted_hz, spans)
            raise
        in_force_hz = _write_bandwidth(channel, max(high for _, high in spans))
    if radio.bandwidth and not same_bandwidth(wanted_hz, in_force_hz):
        check_range(radio.uri, "bandwidth", wanted_hz, spans)
    if in_force_hz:
        warn_of_bandwidth(radio, wanted_hz, in_force_hz)
    elif radio.bandwidth:
        warn_unconfirmed(radio.uri, "bandwidth")
    return in_force_hz


def _write_bandwidth(channel: Channel, bandwidth_hz: float) -> float:
    return channel.set(f"bandwidth = {hertz(bandwidth_hz)}", "Bandwidth", bandwidth_hz)


def check_can_shift(channel: Channel, radio: RadioSettings) -> None:
    """SoapySDR gives an offset to whichever tuning element is second: an RTL-SDR's is in ppm."""
    if radio.lo_offset and "BB" not in channel.call("listFrequencies"):
        raise RadioError(
            f"{radio.uri} cannot do an lo_offset, as it has no digital frequency shift. "
            "Leave lo_offset out."
        )


def set_frequency(channel: Channel, radio: RadioSettings) -> tuple[float, Extra]:
    check_can_shift(channel, radio)
    if _clock_is_too_slow(channel, radio):
        raise RadioError(
            f"lo_offset = {hertz(radio.lo_offset)} needs a master clock of at least "
            f"{hertz(_span_hz(radio))} that is a multiple of the sample rate, and {radio.uri} "
            f"stays at {hertz(channel.device.sdr.getMasterClockRate())}. "
            "Lower lo_offset or sample_rate."
        )
    offset = {"OFFSET": repr(float(radio.lo_offset))} if radio.lo_offset else {}
    key = f"frequency = {hertz(radio.frequency)}"
    frequency_hz = channel.set(key, "Frequency", radio.frequency, offset)
    if not radio.lo_offset:
        return frequency_hz, {"lo_offset_hz": 0.0}
    if "RF" not in channel.call("listFrequencies"):
        warn_unconfirmed(radio.uri, "lo_offset")
        return frequency_hz, {}
    offset_hz = float(channel.call("getFrequency", "RF")) - frequency_hz
    tolerance_hz = max(FREQUENCY_TOLERANCE_HZ, _OFFSET_TOLERANCE * abs(radio.lo_offset))
    if abs(offset_hz - radio.lo_offset) > tolerance_hz:
        hint = "Not every driver can do an lo_offset: leave it out."
        raise refusal(radio.uri, "lo_offset", hertz(radio.lo_offset), hertz(round(offset_hz)), hint)
    return frequency_hz, {"lo_offset_hz": offset_hz}
