"""The settings of one direction of an ADALM-Pluto."""

import errno
import fcntl
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from testbed.config.radio import RadioSettings
from testbed.radios.claims import Claim
from testbed.radios.hardware import Extra, Span, check_range, check_rate, hertz, same_rate
from testbed.radios.pluto_device import PlutoDevice, busy
from testbed.radios.protocol import Direction, RadioError
from testbed.radios.sharing import one_line

log = logging.getLogger(__name__)

_RATE_SPAN_HZ = (521e3, 61.44e6)
# Used where the firmware does not publish a range.
_LO_SPAN_HZ = (70e6, 6e9)
_TX_GAIN_SPAN_DB = (-89.75, 0.0)
_RX_GAIN_SPANS_DB = ((1.3e9, (-1.0, 73.0)), (4e9, (-3.0, 71.0)), (float("inf"), (-10.0, 62.0)))
_BANDWIDTH_SPANS_HZ = {"tx": (200e3, 40e6), "rx": (200e3, 56e6)}
_XO_SPAN_HZ = (1e6, 100e6)

_STATUS_REGISTER = 0x80000088
_FLOW_ERROR_MASKS = {"tx": 1, "rx": 4}
_SOAPY_ONLY_KEYS = ("channel", "tx_antenna", "rx_antenna", "clock_source", "lo_offset")


@contextmanager
def _one_process_at_a_time() -> Iterator[None]:
    """Both directions have one clock, and loading its filter takes several steps."""
    with Path(__file__).open("rb") as anchor:  # any file that both processes see will do
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(anchor, fcntl.LOCK_EX)
        yield


def _numbers(text: str) -> list[float]:
    return [float(number) for number in re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", text)]


class PlutoPort:
    safe_backoff_db = 30.0

    def __init__(self, radio: RadioSettings, direction: Direction) -> None:
        self.device = PlutoDevice.acquire(radio)
        self.hardware = self.device.hardware
        self._direction = direction
        self._claim: Claim | None = None

    def claim(self) -> "PlutoPort":
        """Before any setting is touched, so that a second run leaves the first undisturbed."""
        try:
            self._claim = Claim(self.device.uri, self._direction)
        except OSError:
            self.release()
            raise busy(self.device.uri) from None
        return self

    def release(self) -> None:
        self.device.release()
        if self._claim:
            self._claim.release()

    @property
    def core(self) -> Any:
        """The FPGA core that moves this direction's samples."""
        return self.device.sdr._txdac if self._direction == "tx" else self.device.sdr._rxadc

    def _path(self, direction: Direction | None = None) -> dict[str, Any]:
        is_output = (direction or self._direction) == "tx"
        return dict(self.device.sdr._ctrl.find_channel("voltage0", is_output).attrs)

    def _lo(self, direction: Direction | None = None) -> dict[str, Any]:
        name = "altvoltage1" if (direction or self._direction) == "tx" else "altvoltage0"
        return dict(self.device.sdr._ctrl.find_channel(name, True).attrs)

    def prepare(self, radio: RadioSettings) -> tuple[float, Extra]:
        check_range(radio.uri, "sample_rate", radio.sample_rate, [_RATE_SPAN_HZ])
        if unused := [key for key in _SOAPY_ONLY_KEYS if getattr(radio, key)]:
            log.warning("%s is a Pluto, which has no use for %s.", radio.uri, ", ".join(unused))
        with _one_process_at_a_time():
            if self._direction == "tx":
                self.mute()
            else:
                self._write(self._path(), "gain_control_mode", "manual")
            _power(self._lo(), on=True)  # undoes the last shutdown
            with self._transmit_lo_running():
                extra = self._set_reference(radio)
                rate_hz = self._set_rate(radio)
                extra["bandwidth_hz"] = self._set_bandwidth(radio)
            if self._claim:
                self._claim.mark_running()
        return rate_hz, extra | ({"firmware": self.device.firmware} if self.device.firmware else {})

    @contextmanager
    def _transmit_lo_running(self) -> Iterator[None]:
        """A new rate or bandwidth starts a calibration that fails without the transmit LO."""
        lo = self._lo("tx")
        was_off = "powerdown" in lo and lo["powerdown"].value.strip() == "1"
        if was_off:
            self._path("tx")["hardwaregain"].value = str(_TX_GAIN_SPAN_DB[0])
            _power(lo, on=True)
        try:
            yield
        finally:
            if was_off:
                _power(lo, on=False)

    def _set_reference(self, radio: RadioSettings) -> Extra:
        attributes = self.device.sdr._ctrl.attrs  # assigning it on the object does nothing
        if "xo_correction" not in attributes:
            if radio.xo_correction is not None:
                log.warning("%s has no xo_correction; it stays uncorrected.", radio.uri)
            return {}
        if radio.xo_correction is not None:
            span = _published_span(attributes, "xo_correction") or _XO_SPAN_HZ
            check_range(radio.uri, "xo_correction", radio.xo_correction, [span])
            self._change(attributes, "xo_correction", round(radio.xo_correction))
        return {"xo_correction_hz": _read(attributes, "xo_correction")}

    def _set_rate(self, radio: RadioSettings) -> float:
        sdr = self.device.sdr
        # Each assignment reloads the filter, which would break the other direction's stream.
        if not same_rate(radio.sample_rate, sdr.sample_rate):
            if self._claim and self._claim.other_direction_is_running():
                raise RadioError(
                    f"{radio.uri} has one clock, and its other direction is running at "
                    f"{hertz(sdr.sample_rate)}: give both ends the same sample_rate."
                )
            with self._refusable("sample_rate", hertz(radio.sample_rate)):
                sdr.sample_rate = round(radio.sample_rate)
        rate_hz = float(sdr.sample_rate)
        check_rate(radio, rate_hz)
        return rate_hz

    def _set_bandwidth(self, radio: RadioSettings) -> float:
        path = self._path()
        low, high = _published_span(path, "rf_bandwidth") or _BANDWIDTH_SPANS_HZ[self._direction]
        bandwidth_hz = radio.bandwidth or min(max(radio.sample_rate, low), high)
        check_range(radio.uri, "bandwidth", bandwidth_hz, [(low, high)])
        self._change(path, "rf_bandwidth", round(bandwidth_hz))
        return _read(path, "rf_bandwidth")

    def frequency_spans(self) -> list[Span]:
        return [_published_span(self._lo(), "frequency") or _LO_SPAN_HZ]

    def gain_span(self) -> Span:
        if span := _published_span(self._path(), "hardwaregain"):
            return span
        if self._direction == "tx":
            return _TX_GAIN_SPAN_DB
        frequency_hz = _read(self._lo(), "frequency")
        return next(span for top_hz, span in _RX_GAIN_SPANS_DB if frequency_hz <= top_hz)

    def set_frequency(self, radio: RadioSettings) -> float:
        hint = " An unmodified Pluto tunes from 325 MHz to 3.8 GHz."
        with self._refusable("frequency", hertz(radio.frequency), hint):
            setattr(self.device.sdr, f"{self._direction}_lo", round(radio.frequency))
        return _read(self._lo(), "frequency")

    def set_gain(self, gain_db: float) -> float:
        step_db = 0.25 if self._direction == "tx" else 1.0
        self._write(self._path(), "hardwaregain", f"{round(gain_db / step_db) * step_db:g}")
        return self.read_gain()

    def read_gain(self) -> float:
        return _read(self._path(), "hardwaregain")

    def mute(self) -> None:
        self._write(self._path(), "hardwaregain", self.gain_span()[0])

    def switch_off(self) -> None:
        """Without its LO powered down, a muted Pluto still leaks a carrier."""
        self.mute()
        _power(self._lo(), on=False)
        self.device.sdr.disable_dds()

    def take_flow_error(self) -> bool | None:
        """Whether the core overflowed or underflowed since last asked; None if it cannot tell."""
        if "direct_reg_access" not in self.core.debug_attrs:
            return None
        try:
            status = self.core.reg_read(_STATUS_REGISTER) & _FLOW_ERROR_MASKS[self._direction]
            if status:
                self.core.reg_write(_STATUS_REGISTER, status)
        except OSError as error:
            if _is_refusal(error):
                return None
            raise
        return bool(status)

    def set_kernel_buffers(self, count: int) -> bool:
        try:
            self.core.set_kernel_buffers_count(count)
        except OSError as error:
            if _is_refusal(error):
                return False
            raise
        return True

    def _change(self, attributes: dict[str, Any], name: str, value: int) -> None:
        """Write only a new value, as these start a calibration."""
        if _read(attributes, name) != value:
            self._write(attributes, name, value)

    def _write(self, attributes: dict[str, Any], name: str, value: object) -> None:
        with self._refusable(f"{self._direction} {name}", str(value)):
            attributes[name].value = str(value)

    @contextmanager
    def _refusable(self, key: str, value: str, hint: str = "") -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if not _is_refusal(error):
                raise
            message = f"{self.device.uri} refused {key} = {value} ({one_line(error)}).{hint}"
            raise RadioError(message) from None


def _is_refusal(error: OSError) -> bool:
    """The device answered no, as opposed to not answering."""
    refusals = (errno.EINVAL, errno.ERANGE, errno.EDOM, errno.EFAULT, errno.EBUSY, errno.ENOENT)
    return error.errno in (*refusals, errno.ENOSYS, errno.EOPNOTSUPP, errno.EACCES, errno.EPERM)


def _read(attributes: dict[str, Any], name: str) -> float:
    numbers = _numbers(attributes[name].value)
    if not numbers:
        raise OSError(errno.EPROTO, f"{name} is not a number")
    return numbers[0]


def _published_span(attributes: dict[str, Any], name: str) -> Span | None:
    """From `[low step high]`."""
    available = attributes.get(f"{name}_available")
    numbers = _numbers(available.value) if available else []
    return (numbers[0], numbers[2]) if len(numbers) == 3 else None


def _power(lo: dict[str, Any], on: bool) -> None:
    if "powerdown" in lo:
        lo["powerdown"].value = "0" if on else "1"
