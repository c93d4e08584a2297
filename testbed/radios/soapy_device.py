"""The connection to a SoapySDR device."""

from typing import Any

from testbed.config.radio import RadioSettings, soapy_arguments
from testbed.radios.drivers import DriverMissing, load_soapy
from testbed.radios.protocol import RadioError
from testbed.radios.sharing import SharedDevice, one_line

_SERIAL_KEYS = ("serial", "mboard_serial", "hw_serial")


def same_device(first_uri: str, second_uri: str) -> bool:
    first, second = soapy_arguments(first_uri), soapy_arguments(second_uri)
    if "serial" in first and "serial" in second:
        return (first["driver"], first["serial"]) == (second["driver"], second["serial"])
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
        self.is_pluto = arguments["driver"] == "plutosdr"
        self.sdr: Any = None
        try:
            self._open(arguments)
        except BaseException as error:
            self.disconnect()
            if isinstance(error, self.driver_errors):
                raise self._unavailable(arguments["driver"], error) from None
            raise

    def _open(self, arguments: dict[str, str]) -> None:
        wanted = arguments.get("serial")
        if not wanted:
            found = {dict(entry).get("serial") for entry in self.api.Device.enumerate(arguments)}
            if len(serials := sorted(filter(None, found))) > 1:
                raise RadioError(
                    f"{self.uri} matches several radios. Add one of: "
                    + ", ".join(f"serial={serial}" for serial in serials)
                )
        self.sdr = self.api.Device(arguments)
        info = dict(self.sdr.getHardwareInfo())
        serial = next((info[key] for key in _SERIAL_KEYS if info.get(key)), None)
        # Some drivers ignore the serial number; some accept a part of it.
        if wanted and serial and wanted.lower().lstrip("0") not in serial.lower():
            raise RadioError(f"No radio found at {self.uri}: the driver offers serial {serial}.")
        model = self.sdr.getHardwareKey() or arguments["driver"]
        self.hardware = f"{model}, serial {serial or wanted}" if serial or wanted else model

    def _unavailable(self, driver: str, error: Exception) -> RadioError:
        drivers = installed_drivers()
        if driver not in drivers:
            known = ", ".join(sorted(name for name in drivers if not drivers[name])) or "none"
            return RadioError(
                f"Cannot open {self.uri}: SoapySDR has no driver '{driver}' (installed: {known}). "
                f"{module_advice(driver)}"
            )
        return RadioError(
            f"No radio found at {self.uri} ({drivers[driver] or one_line(error)}). It is absent, "
            "or busy: a radio that another program has open cannot even be found. "
            "`uwofdm devices` lists what is free."
        )

    def is_named_by(self, uri: str) -> bool:
        return same_device(uri, self.uri)

    def disconnect(self) -> None:
        if self.sdr is not None:
            self.try_anyway(self.sdr.close)
            self.sdr = None


def module_advice(driver: str) -> str:
    if driver == "plutosdr":  # Debian does not package it
        return (
            "Run: conda install -c conda-forge soapysdr-module-plutosdr; "
            "or give the Pluto's ip: or usb: URI, which needs no SoapySDR."
        )
    return "For a USRP, run: sudo apt install soapysdr-module-uhd uhd-host"
