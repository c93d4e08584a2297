"""The connection to a SoapySDR device."""

from typing import Any

from testbed.config.radio import RadioSettings, soapy_arguments
from testbed.radios import trace, usb
from testbed.radios.drivers import DriverMissing, load_soapy
from testbed.radios.protocol import RadioError
from testbed.radios.sharing import SharedDevice, one_line
from testbed.radios.soapy.habits import default_arguments, habits_of, module_advice
from testbed.radios.soapy.search import could_be_anyones, identity, search
from testbed.radios.usb import plain_serial

_SERIAL_KEYS = ("serial", "mboard_serial", "hw_serial", "boardSerialNumber")
_PLACE_KEYS = ("driver", "remote", "remote:driver", "addr", "hostname", "uri")
_IMAGES_HINT = " A new USRP also needs its images: run `sudo uhd_images_downloader` once."
_NETWORK_HINT = " A radio on the network is used only if the URI has its address or serial number."


def same_device(first_uri: str, second_uri: str) -> bool:
    """A serial number settles it only in one place: radios on two hosts may share one."""
    first, second = soapy_arguments(first_uri), soapy_arguments(second_uri)
    if any(first[key] != second[key] for key in _PLACE_KEYS if key in first and key in second):
        return False
    if "serial" in first and "serial" in second:
        return plain_serial(first["serial"]) == plain_serial(second["serial"])
    # A type only narrows the search, though to USB, where a radio has no address.
    if ("type" in first) != ("type" in second) and "addr" not in first | second:
        first, second = ({k: v for k, v in x.items() if k != "type"} for x in (first, second))
    return first.items() <= second.items() or second.items() <= first.items()


def installed_drivers() -> dict[str, str]:
    """Each driver's name, with why its module did not load or else an empty text."""
    soapy = load_soapy()
    drivers: dict[str, str] = {}
    for path in soapy.listModules():
        error = soapy.loadModule(path)
        results = dict(soapy.getLoaderResult(path))
        drivers |= results or ({path: error} if error else {})
    return drivers


class SoapyDevice(SharedDevice):
    driver_errors = (RuntimeError, ValueError, IndexError)  # what C++ exceptions arrive as

    def __init__(self, radio: RadioSettings) -> None:
        super().__init__(radio)
        try:
            self.api = load_soapy()
        except DriverMissing as error:
            raise error.naming(radio.uri) from None
        arguments = soapy_arguments(radio.uri)
        self.habits = habits_of(arguments)
        self.sdr: Any = None
        self._was_found = False
        try:
            self._open(arguments)
        except BaseException as error:
            self.disconnect()
            if isinstance(error, self.driver_errors):
                raise self._unavailable(arguments["driver"], error) from None
            raise

    def _open(self, arguments: dict[str, str]) -> None:
        wanted = arguments.get("serial")
        found = search(self.api, self.uri, arguments)
        serials = sorted({entry["serial"] for entry in found if entry.get("serial")})
        if len(serials) > 1 and not wanted:
            raise RadioError(
                f"{self.uri} matches several radios. Add one of: "
                + ", ".join(f"serial={serial}" for serial in serials)
            )
        self._was_found = bool(found)
        if could_be_anyones(arguments):
            if not found:
                raise self._unavailable(arguments["driver"], RuntimeError("none is on USB"))
            arguments = identity(found[0]) | arguments
        self.is_b2xx = (found[0] if found else arguments).get("type") == "b200"
        arguments = default_arguments(found[0] if found else arguments) | arguments
        sdr = trace.call("open", self.api.Device, arguments)
        self.sdr = trace.traced(sdr, arguments["driver"])
        info = dict(self.sdr.getHardwareInfo())
        serial = next((info[key] for key in _SERIAL_KEYS if info.get(key)), None)
        # Some drivers ignore the serial number; some accept a part of it.
        if wanted and serial and plain_serial(wanted) not in serial.lower():
            raise RadioError(f"No radio found at {self.uri}: the driver offers serial {serial}.")
        self.serial = serial or wanted
        model = self.sdr.getHardwareKey() or arguments["driver"]
        self.hardware = f"{model}, serial {self.serial}" if self.serial else model
        self.model: str = model
        self.usb_version = usb.usb_version(arguments["driver"], self.serial)

    def _unavailable(self, driver: str, error: Exception) -> RadioError:
        drivers = installed_drivers()
        if driver not in drivers:
            known = ", ".join(sorted(name for name in drivers if not drivers[name])) or "none"
            return RadioError(
                f"Cannot open {self.uri}: SoapySDR has no driver '{driver}' (installed: {known}). "
                f"{module_advice(driver)}"
            )
        if advice := usb.permission_advice(driver):
            return RadioError(f"Cannot open {self.uri}. {advice}")
        hint = _IMAGES_HINT if driver == "uhd" else ""
        if self._was_found:
            return RadioError(
                f"The radio at {self.uri} was found, but did not open ({one_line(error)}). "
                f"Check that no other program keeps it busy.{hint}"
            )
        return RadioError(
            f"No radio found at {self.uri} ({drivers[driver] or one_line(error)}). It is absent, "
            "or busy: a radio that another program has open cannot even be found. "
            f"`uwofdm devices` lists what is free.{hint}"
            + (_NETWORK_HINT if could_be_anyones(soapy_arguments(self.uri)) else "")
        )

    def is_named_by(self, uri: str) -> bool:
        return same_device(uri, self.uri)

    def disconnect(self) -> None:
        if self.sdr is not None:
            self.try_anyway(self.sdr.close)
            self.sdr = None
