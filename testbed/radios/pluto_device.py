"""The connection to an ADALM-Pluto, through pyadi-iio."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from testbed.config.radio import RadioSettings
from testbed.radios.drivers import DriverMissing, load_iio
from testbed.radios.protocol import Direction, RadioError
from testbed.radios.sharing import SharedDevice, one_line

_IIO_DEVICES = ("ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc")


class PlutoDevice(SharedDevice):
    driver_errors = (OSError,)

    def __init__(self, radio: RadioSettings) -> None:
        super().__init__(radio)
        # pyadi-iio hides why a connection failed, so the context is made here.
        context = _connect(radio)
        import adi

        self.sdr = adi.Pluto(context)
        model = context.attrs.get("hw_model", "ADALM-Pluto")
        serial = context.attrs.get("hw_serial")
        self.hardware = f"{model}, serial {serial}" if serial else model
        self.firmware: str | None = context.attrs.get("fw_version")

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


def _connect(radio: RadioSettings) -> Any:
    try:
        with _without_c_messages():
            context = load_iio().Context(radio.uri)
    except DriverMissing as error:
        raise error.naming(radio.uri) from None
    except OSError as error:
        raise _unavailable(radio.uri, error) from None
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


def busy(uri: str) -> RadioError:
    return RadioError(
        f"The Pluto at {uri} is busy. Close the other program that uses it. "
        "Two processes can share a Pluto only through an ip: URI, one direction each."
    )


def _unavailable(uri: str, error: OSError) -> RadioError:
    if error.errno == errno.EBUSY:
        return busy(uri)
    if error.errno in (errno.EACCES, errno.EPERM):
        return RadioError(f"No permission to open {uri}. Join the plugdev group, or use ip:.")
    reason = f" ({one_line(error)})" if error.errno else ""
    return RadioError(
        f"No Pluto answers at {uri}{reason}. Check its cable and address; "
        "`uwofdm devices` lists what is attached."
    )
