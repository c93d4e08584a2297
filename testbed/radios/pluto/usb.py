"""libiio skips a USB device that it may not open, so such a Pluto is looked for in sysfs."""

import shutil

from testbed.radios import usb


def permission_advice() -> str:
    """Empty unless a Pluto is attached that this user cannot open."""
    if not (problem := usb.locked("plutosdr")):
        return ""
    if shutil.which("iio_info"):
        fix = "Plug it in again, so that libiio's udev rule runs."
    else:
        fix = (
            "libiio's udev rule needs iio_info, which is missing. "
            "Run: sudo apt install libiio-utils, then plug the Pluto in again."
        )
    return f"{problem} {fix} Its ip: URI, ip:192.168.2.1 from the factory, needs no permission."
