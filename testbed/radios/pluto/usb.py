"""libiio skips a USB device that it may not open, so such a Pluto is looked for in sysfs."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

SYSFS_DEVICES, DEVICE_NODES = Path("/sys/bus/usb/devices"), Path("/dev/bus/usb")
_PLUTO_ID = ["0456", "b673"]


def _is_locked_pluto(entry: Path) -> bool:
    with suppress(OSError, ValueError):
        names = ("idVendor", "idProduct", "busnum", "devnum")
        *identity, bus, number = ((entry / name).read_text().strip() for name in names)
        node = DEVICE_NODES / f"{int(bus):03d}" / f"{int(number):03d}"
        return identity == _PLUTO_ID and not os.access(node, os.R_OK | os.W_OK)
    return False


def permission_advice() -> str:
    """Empty unless a Pluto is attached that this user cannot open."""
    if not any(map(_is_locked_pluto, SYSFS_DEVICES.glob("*"))):
        return ""
    if shutil.which("iio_info"):
        fix = "Plug it in again, so that libiio's udev rule runs."
    else:
        fix = (
            "libiio's udev rule needs iio_info, which is missing. "
            "Run: sudo apt install libiio-utils, then plug the Pluto in again."
        )
    return (
        f"A Pluto is on USB ({':'.join(_PLUTO_ID)}), but this user cannot open it. {fix} "
        "Its ip: URI, ip:192.168.2.1 from the factory, needs no permission."
    )
