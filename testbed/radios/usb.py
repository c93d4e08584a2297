"""What Linux knows of the radios on USB. Drivers skip one that the user may not open."""

import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from testbed.radios.protocol import RadioState

SYSFS_DEVICES, DEVICE_NODES = Path("/sys/bus/usb/devices"), Path("/dev/bus/usb")
_USB_2_LIMIT_HZ = 8e6
"""Samples of four bytes that USB 2 carries in a second."""
_USB_2_MBPS = 480


class Make(NamedTuple):
    name: str
    usb_ids: tuple[str, ...]
    udev_package: str
    """Debian's and Ubuntu's, with the rule that lets users open it."""
    has_usb_3: bool = False


MAKES = {
    "airspy": Make("An Airspy", ("1d50:60a1",), "libairspy0"),
    "bladerf": Make("A bladeRF", ("2cf0:5246", "2cf0:5250", "1d50:6066"), "libbladerf2", True),
    "hackrf": Make("A HackRF", ("1d50:6089", "1d50:604b", "1d50:cc15"), "libhackrf0"),
    "lime": Make("A LimeSDR", ("1d50:6108", "0403:601f"), "limesuite-udev", True),
    "plutosdr": Make("A Pluto", ("0456:b673",), "libiio-utils"),
    "rtlsdr": Make("An RTL-SDR", ("0bda:2832", "0bda:2838"), "librtlsdr0"),
    "uhd": Make(
        "A USRP",
        ("2500:0020", "2500:0021", "2500:0022", "3923:7813", "3923:7814"),
        "uhd-host",
        True,
    ),
}
"""By the name of their SoapySDR driver."""


class Attached(NamedTuple):
    usb_id: str
    serial: str
    speed_mbps: float
    """0 where Linux does not tell."""
    may_open: bool


def _read(entry: Path, name: str) -> str:
    with suppress(OSError, ValueError):
        return (entry / name).read_text().strip()
    return ""


def attached(driver: str) -> list[Attached]:
    found = []
    for entry in sorted(SYSFS_DEVICES.glob("*")) if driver in MAKES else ():
        usb_id = f"{_read(entry, 'idVendor')}:{_read(entry, 'idProduct')}"
        if usb_id in MAKES[driver].usb_ids:
            with suppress(ValueError):  # it was unplugged meanwhile
                bus, number = (int(_read(entry, name)) for name in ("busnum", "devnum"))
                may_open = os.access(DEVICE_NODES / f"{bus:03d}/{number:03d}", os.R_OK | os.W_OK)
                speed_mbps = float(_read(entry, "speed") or 0)
                found.append(Attached(usb_id, _read(entry, "serial"), speed_mbps, may_open))
    return found


def locked(driver: str) -> str:
    """A sentence about a radio of this make that the user cannot open, if one is attached."""
    for radio in attached(driver):
        if not radio.may_open:
            return f"{MAKES[driver].name} is on USB ({radio.usb_id}), but this user cannot open it."
    return ""


def permission_advice(driver: str) -> str:
    if not (problem := locked(driver)):
        return ""
    return (
        f"{problem} Run: sudo apt install {MAKES[driver].udev_package}; "
        "sudo adduser $USER plugdev. Then log in again, and plug the radio in again."
    )


def permission_problems() -> dict[str, str]:
    """Advice by driver. The Pluto's back end has its own."""
    advice = {driver: permission_advice(driver) for driver in MAKES if driver != "plutosdr"}
    return {driver: text for driver, text in advice.items() if text}


def usb_version(driver: str, serial: str | None) -> str:
    """`2` or `3` for a radio that can do both. Empty if it is not found on USB by its serial."""
    wanted = plain_serial(serial or "")
    for radio in attached(driver):
        is_it = wanted and plain_serial(radio.serial) == wanted
        if is_it and radio.speed_mbps and MAKES[driver].has_usb_3:
            return "3" if radio.speed_mbps > _USB_2_MBPS else "2"
    return ""


def usb_2_warnings(ends: Collection[RadioState]) -> dict[str, str]:
    """Of each radio that is made for USB 3, and whose USB 2 link is too slow for its streams."""
    warnings = {}
    for end in ends:
        streams = sum(other.hardware == end.hardware for other in ends)
        if end.extra.get("usb") == "2" and streams * end.sample_rate_hz > _USB_2_LIMIT_HZ:
            warnings[f"usb {end.hardware}"] = (
                f"{end.hardware} is on USB 2, which carries about {_USB_2_LIMIT_HZ / 1e6:g} MS/s "
                "for both directions together. Use a USB 3 port and cable, or a lower sample_rate."
            )
    return warnings


def plain_serial(serial: str) -> str:
    return serial.lower().removeprefix("0x").lstrip("0")
