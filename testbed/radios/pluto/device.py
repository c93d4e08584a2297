"""The connection to an ADALM-Pluto, through pyadi-iio."""

import errno
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from testbed.config.radio import RadioSettings
from testbed.radios import trace
from testbed.radios.claims import busy
from testbed.radios.drivers import DriverMissing, load_iio
from testbed.radios.pluto.attributes import Attributes, is_refusal
from testbed.radios.pluto.usb import permission_advice
from testbed.radios.protocol import Direction, RadioError
from testbed.radios.sharing import SharedDevice, one_line

_IIO_DEVICES = ("ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc")


def same_uri(first: str, second: str) -> bool:
    """`usb:` alone is the only Pluto on USB."""
    on_usb = first.startswith("usb:") and second.startswith("usb:")
    return first == second or (on_usb and "usb:" in (first, second))


class PlutoDevice(SharedDevice):
    driver_errors = (OSError,)

    def __init__(self, radio: RadioSettings) -> None:
        super().__init__(radio)
        # pyadi-iio hides why a connection failed, so the context is made here.
        context = _connect(radio)
        import adi

        self.sdr = adi.Pluto(context)
        model = context.attrs.get("hw_model", "ADALM-Pluto")
        self.serial: str | None = context.attrs.get("hw_serial")
        self.hardware = f"{model}, serial {self.serial}" if self.serial else model
        self.firmware: str | None = context.attrs.get("fw_version")

    def is_named_by(self, uri: str) -> bool:
        return same_uri(uri, self.uri)

    @property
    def phy(self) -> Any:
        """The transceiver."""
        return self.sdr._ctrl

    def core(self, direction: Direction) -> Any:
        """The FPGA core that moves this direction's samples."""
        return self.sdr._txdac if direction == "tx" else self.sdr._rxadc

    def attributes(self, attributes: Mapping[str, Any], label: str = "its") -> Attributes:
        return Attributes(self.uri, label, attributes)

    def channel(self, part: Any, name: str, is_output: bool) -> Attributes:
        found = part.find_channel(name, is_output)
        return self.attributes(found.attrs if found else {}, "tx" if is_output else "rx")

    def outputs(self, part: Any, attribute: str, kind: str = "voltage") -> list[Attributes]:
        """The output channels of one kind that have this attribute."""
        return [
            self.attributes(channel.attrs, "tx")
            for channel in part.channels
            if channel.output and channel.id.startswith(kind) and attribute in channel.attrs
        ]

    def path(self, direction: Direction) -> Attributes:
        return self.channel(self.phy, "voltage0", direction == "tx")

    def lo(self, direction: Direction) -> Attributes:
        channel = self.phy.find_channel("altvoltage1" if direction == "tx" else "altvoltage0", True)
        return self.attributes(channel.attrs, f"{direction} LO")

    def power(self, direction: Direction, on: bool) -> None:
        if "powerdown" in (lo := self.lo(direction)):
            lo.write("powerdown", int(not on))

    def read_register(self, direction: Direction, address: int) -> int | None:
        """None where the firmware allows no access."""
        core = self.core(direction)
        if "direct_reg_access" in core.debug_attrs:
            with _unless_refused():
                return int(core.reg_read(address))
        return None

    def clear_register(self, direction: Direction, address: int, mask: int) -> bool:
        with _unless_refused():
            self.core(direction).reg_write(address, mask)
            return True
        return False

    def set_kernel_buffers(self, direction: Direction, count: int) -> bool:
        with _unless_refused():
            self.core(direction).set_kernel_buffers_count(count)
            return True
        return False

    def disconnect(self) -> None:
        # A buffer that is collected after its context crashes Python.
        self.destroy_buffer("tx")
        self.destroy_buffer("rx")
        self.sdr.close()
        self.sdr = None  # its devices keep the context, and so the USB claim, alive

    def destroy_buffer(self, direction: Direction) -> None:
        buffer = getattr(self.sdr, f"_{direction}buf")
        if buffer and self.lost:
            buffer.cancel()  # or closing it waits for another timeout
        getattr(self.sdr, f"{direction}_destroy_buffer")()


@contextmanager
def _unless_refused() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not is_refusal(error):
            raise


def _connect(radio: RadioSettings) -> Any:
    try:
        iio = load_iio()
        trace.trace_iio(iio)
        with _without_c_messages():
            context = trace.call("iio.Context", iio.Context, radio.uri)
    except DriverMissing as error:
        raise error.naming(radio.uri) from None
    except OSError as error:
        raise _unavailable(radio.uri, error) from None
    trace.call("context.attrs", lambda: context.attrs)
    with suppress(OSError):
        context.set_timeout(round(radio.stall_timeout_s * 1000))
    for name in _IIO_DEVICES:
        if context.find_device(name) is None:
            raise RadioError(f"The device at {radio.uri} is no Pluto: it has no {name}.")
    return context


@contextmanager
def _without_c_messages() -> Iterator[None]:
    """libiio prints lines such as `READ LINE: -32` about errors that it also returns."""
    standard_error = os.dup(2)
    with Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(standard_error, 2)
        os.close(standard_error)


def _unavailable(uri: str, error: OSError) -> RadioError:
    if error.errno == errno.EBUSY:
        return busy(uri)
    if uri.startswith("usb:") and (advice := permission_advice()):
        return RadioError(f"Cannot open {uri}. {advice}")
    reason = f" ({one_line(error)})" if error.errno else ""
    return RadioError(
        f"No Pluto answers at {uri}{reason}. Check its cable and address; "
        "`uwofdm devices` lists what is attached."
    )
