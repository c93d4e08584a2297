"""The settings of one direction of an ADALM-Pluto."""

import logging
from contextlib import nullcontext

from testbed.config.radio import RadioSettings
from testbed.radios.checks import Span, check_range, check_rate, hertz, same_rate, warn_of_bandwidth
from testbed.radios.claims import Claim, clock_in_use, one_process_at_a_time
from testbed.radios.pluto import leftovers, muting
from testbed.radios.pluto.attributes import refusable
from testbed.radios.pluto.device import PlutoDevice
from testbed.radios.port import Extra
from testbed.radios.protocol import Direction, RadioError
from testbed.radios.streams import USUAL_RATES_HZ

log = logging.getLogger(__name__)

_RATE_SPAN_HZ = (521e3, 61.44e6)
# Used where the firmware does not publish a range.
_LO_SPAN_HZ = (70e6, 6e9)
_RX_GAIN_SPANS_DB = ((1.3e9, (-1.0, 73.0)), (4e9, (-3.0, 71.0)), (float("inf"), (-10.0, 62.0)))
_BANDWIDTH_SPANS_HZ = {"tx": (200e3, 40e6), "rx": (200e3, 56e6)}
_XO_SPAN_HZ = (1e6, 100e6)

_STATUS_REGISTER = 0x80000088
_FLOW_ERROR_MASKS = {"tx": 1, "rx": 4}
_SOAPY_ONLY_KEYS = (
    "channel", "tx_antenna", "rx_antenna", "clock_source", "lo_offset", "stream_args",
)  # fmt: skip


class PlutoPort:
    safe_backoff_db = 30.0
    usual_rx_gain_db = safe_gain_db = None

    def __init__(self, radio: RadioSettings, direction: Direction) -> None:
        """Whatever can refuse a second run does so here, before anything is written."""
        self.device = PlutoDevice.acquire(radio)
        self.hardware = self.device.hardware
        self._direction = direction
        self._claim: Claim
        try:
            self._claim = Claim(radio.uri, self.device.serial, direction)
            with self.device.control():
                self._check_is_free(radio)
        except BaseException:
            self.release()
            raise

    def release(self) -> None:
        self.device.release()
        if hasattr(self, "_claim"):
            self._claim.release()

    def _check_is_free(self, radio: RadioSettings) -> None:
        is_sending, rate_hz = muting.is_sending(self.device), float(self.device.sdr.sample_rate)
        if is_sending and self._direction == "tx":
            raise RadioError(
                f"The Pluto at {radio.uri} is busy: another program is transmitting on it. "
                f"Close that program, or run `uwofdm off {radio.uri}`."
            )
        is_needed = is_sending or self._claim.other_direction_needs_another_rate(radio.sample_rate)
        if is_needed and not same_rate(radio.sample_rate, rate_hz):
            raise clock_in_use(radio.uri, rate_hz)

    def prepare(self, radio: RadioSettings) -> tuple[float, Extra]:
        check_range(radio.uri, "sample_rate", radio.sample_rate, [_RATE_SPAN_HZ])
        if unused := [key for key in _SOAPY_ONLY_KEYS if getattr(radio, key)]:
            log.warning("%s is a Pluto, which has no use for %s.", radio.uri, ", ".join(unused))
        device, is_tx = self.device, self._direction == "tx"
        with one_process_at_a_time():
            self._check_is_free(radio)  # the other end may have started meanwhile
            is_shared = self._claim.other_direction_is_running() or muting.is_sending(device)
            spare_transmitter = is_shared and not is_tx
            with nullcontext() if spare_transmitter else muting.calibrating(device, keep_lo=is_tx):
                leftovers.end_test_modes(device)
                extra = leftovers.reset_modes(device, self._direction, spare_transmitter)
                if not is_tx:
                    device.path("rx").write("gain_control_mode", "manual")
                    device.power("rx", on=True)
                extra |= self._set_reference(radio)
                rate_hz = self._set_rate(radio, is_shared)
                extra["bandwidth_hz"] = self._set_bandwidth(radio)
            extra |= leftovers.reset_path(device, self._direction, rate_hz)
            self._claim.mark_running(radio.sample_rate)
        return rate_hz, extra | ({"firmware": device.firmware} if device.firmware else {})

    def _set_reference(self, radio: RadioSettings) -> Extra:
        # Assigning it on pyadi-iio's object does nothing.
        attributes = self.device.attributes(self.device.phy.attrs)
        if "xo_correction" not in attributes:
            if radio.xo_correction is not None:
                log.warning("%s has no xo_correction; it stays uncorrected.", radio.uri)
            return {}
        if radio.xo_correction is not None:
            span = attributes.published_span("xo_correction") or _XO_SPAN_HZ
            check_range(radio.uri, "xo_correction", radio.xo_correction, [span])
            attributes.change("xo_correction", round(radio.xo_correction))
        return {"xo_correction_hz": attributes.read("xo_correction")}

    def _set_rate(self, radio: RadioSettings, is_shared: bool) -> float:
        """Assigning it loads the filter too.

        The first end always does, as the filter in place may be anyone's. For the second it would
        break the first one's stream.
        """
        sdr = self.device.sdr
        if not (is_shared and same_rate(radio.sample_rate, sdr.sample_rate)):
            with refusable(radio.uri, "sample_rate", hertz(radio.sample_rate)):
                sdr.sample_rate = round(radio.sample_rate)
        rate_hz = float(sdr.sample_rate)
        check_rate(radio, rate_hz)
        return rate_hz

    def _set_bandwidth(self, radio: RadioSettings) -> float:
        path = self.device.path(self._direction)
        low, high = path.published_span("rf_bandwidth") or _BANDWIDTH_SPANS_HZ[self._direction]
        wanted_hz = radio.bandwidth or min(max(radio.sample_rate, low), high)
        check_range(radio.uri, "bandwidth", wanted_hz, [(low, high)])
        path.change("rf_bandwidth", round(wanted_hz))
        in_force_hz = path.read("rf_bandwidth")
        warn_of_bandwidth(radio, wanted_hz, in_force_hz)
        return in_force_hz

    def usual_rates_hz(self) -> tuple[float, ...]:
        return tuple(rate_hz for rate_hz in USUAL_RATES_HZ if rate_hz >= _RATE_SPAN_HZ[0])

    def frequency_spans(self) -> list[Span]:
        return [self.device.lo(self._direction).published_span("frequency") or _LO_SPAN_HZ]

    def gain_span(self) -> Span:
        if self._direction == "tx":
            return muting.TX_GAIN_SPAN_DB
        if span := self.device.path("rx").published_span("hardwaregain"):
            return span
        frequency_hz = self.device.lo("rx").read("frequency")
        return next(span for top_hz, span in _RX_GAIN_SPANS_DB if frequency_hz <= top_hz)

    def set_frequency(self, radio: RadioSettings) -> tuple[float, Extra]:
        hint = " An unmodified Pluto tunes from 325 MHz to 3.8 GHz."
        with refusable(radio.uri, "frequency", hertz(radio.frequency), hint):
            setattr(self.device.sdr, f"{self._direction}_lo", round(radio.frequency))
        return self.device.lo(self._direction).read("frequency"), {}

    def nearest_gain(self, gain_db: float) -> float:
        step_db = 0.25 if self._direction == "tx" else 1.0
        return round(gain_db / step_db) * step_db

    def set_gain(self, gain_db: float) -> float:
        self.device.path(self._direction).write("hardwaregain", f"{self.nearest_gain(gain_db):g}")
        return self.read_gain()

    def read_gain(self) -> float:
        return self.device.path(self._direction).read("hardwaregain")

    def mute(self) -> None:
        muting.mute(self.device)

    def take_flow_error(self) -> bool | None:
        """Whether the core overflowed or underflowed since last asked; None if it cannot tell."""
        mask = _FLOW_ERROR_MASKS[self._direction]
        status = self.device.read_register(self._direction, _STATUS_REGISTER)
        if status is None:
            return None
        if not status & mask:
            return False
        return self.device.clear_register(self._direction, _STATUS_REGISTER, mask) or None
