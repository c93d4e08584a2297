"""What differs between SoapySDR's drivers, and cannot be asked of them."""

from collections.abc import Mapping
from dataclasses import dataclass

_B2XX_FRAMES = "256"  # its own 16 USB frames last 1.6 ms at 20 MS/s


@dataclass(frozen=True)
class Habits:
    package: str = ""
    """Debian's and Ubuntu's, which holds the module."""
    is_pluto: bool = False
    converter_bits: int | None = None
    """Where there are fewer than 12."""
    sends_whole_buffers: bool = False
    """It ignores END_BURST, and holds samples back until a buffer is full."""
    reading_restarts: bool = False
    """Reading a stopped stream starts it, and only closing it drops what is left over."""
    has_false_stamps: bool = False
    """Its time stamps do not count samples, and it reports each overflow itself."""
    reads_span_losses: bool = False
    """Samples may be missing within one read, which only the next one's time stamp shows."""
    rate_restarts_streams: bool = False
    """Setting either direction's rate restarts the other's stream."""
    divides_clock: bool = False
    """Its rates are its master clock over a whole number."""
    has_hackrf_gains: bool = False
    """Its gain must be set stage by stage, and again whenever a stream starts."""


_HABITS = {
    "airspy": Habits("soapysdr-module-airspy"),
    "bladerf": Habits("soapysdr-module-bladerf"),
    "hackrf": Habits(
        "soapysdr-module-hackrf",
        converter_bits=8,
        sends_whole_buffers=True,
        reading_restarts=True,
        has_hackrf_gains=True,
    ),
    "lime": Habits(
        "soapysdr-module-lms7 limesuite-udev", reads_span_losses=True, rate_restarts_streams=True
    ),
    "miri": Habits("soapysdr-module-mirisdr"),
    "plutosdr": Habits(is_pluto=True),
    "redpitaya": Habits("soapysdr-module-redpitaya"),
    "remote": Habits("soapysdr-module-remote"),
    "rtlsdr": Habits("soapysdr-module-rtlsdr", converter_bits=8, has_false_stamps=True),
    "uhd": Habits("soapysdr-module-uhd uhd-host", divides_clock=True),
    "xtrx": Habits("soapysdr-module-xtrx"),
}


def habits_of(arguments: Mapping[str, str]) -> Habits:
    """Behind SoapyRemote, those of the driver on the other host."""
    return _HABITS.get(arguments.get("remote:driver", arguments["driver"]), Habits())


def default_arguments(found: Mapping[str, str]) -> dict[str, str]:
    """For opening a device that a search has described."""
    if found.get("type") == "b200":
        return {"num_recv_frames": _B2XX_FRAMES, "num_send_frames": _B2XX_FRAMES}
    return {}


def module_advice(driver: str) -> str:
    if driver == "plutosdr":  # Debian does not package it
        return (
            "Run: conda install -c conda-forge soapysdr-module-plutosdr; "
            "or give the Pluto's ip: or usb: URI, which needs no SoapySDR."
        )
    if driver in _HABITS:
        return f"Run: sudo apt install {_HABITS[driver].package}"
    return (
        f"Install the SoapySDR module that provides '{driver}', or check the name: "
        f"common drivers are {', '.join(_HABITS)}."
    )
