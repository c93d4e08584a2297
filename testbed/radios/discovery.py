"""Find attached radios. The network is searched only on request."""

import ctypes
import logging
import re
from dataclasses import dataclass

from testbed.config.radio import RadioSettings
from testbed.radios.drivers import DriverMissing, load_iio, load_soapy
from testbed.radios.pluto.device import PlutoDevice
from testbed.radios.pluto.usb import permission_advice
from testbed.radios.soapy.device import SoapyDevice, installed_drivers
from testbed.radios.soapy.search import NETWORK_DRIVERS, usb_filters
from testbed.radios.usb import permission_problems

log = logging.getLogger(__name__)

_NOT_RADIOS = {"audio", "null"}


@dataclass(frozen=True)
class Found:
    uri: str
    """As `radio.uri` takes it."""
    backend: str
    hardware: str


def find_radios(network: bool = False) -> list[Found]:
    found: list[Found] = []
    for search in (_find_plutos, _find_soapy_radios):
        try:
            found += search(network)
        except DriverMissing as error:
            log.warning("%s", error)
    return list({radio.uri: radio for radio in found}.values())


def identify(radio: RadioSettings) -> Found:
    """Open the radio that these settings name, and change nothing on it."""
    if radio.backend == "loopback":
        return Found(radio.uri, radio.backend, "simulated link")
    device = PlutoDevice(radio) if radio.backend == "pluto" else SoapyDevice(radio)
    device.disconnect()
    return Found(radio.uri, radio.backend, device.hardware)


def _find_plutos(network: bool) -> list[Found]:
    scanned = _scan_iio("usb") | (_scan_iio("ip") if network else {})
    if advice := permission_advice():
        log.warning("%s", advice)
    return [
        Found(uri, "pluto", description)
        for uri, description in scanned.items()
        if re.search(r"pluto|ad936", description, re.IGNORECASE)
    ]


def _scan_iio(transport: str) -> dict[str, str]:
    """`iio.scan_contexts` cannot be kept off the network, so this goes one level down."""
    iio = load_iio()
    entries = ctypes.POINTER(iio._ContextInfoPtr)()
    scan = iio._create_scan_context(transport.encode(), 0)
    try:
        count = iio._get_context_info_list(scan, ctypes.byref(entries))
        uri, description = iio._context_info_get_uri, iio._context_info_get_description
        found = {
            uri(entries[n]).decode(): description(entries[n]).decode(errors="replace")
            for n in range(count)
        }
        iio._context_info_list_free(entries)
    except OSError as error:
        log.warning("libiio could not search for %s: radios (%s).", transport, error.strerror)
        return {}
    finally:
        iio._destroy_scan_context(scan)
    return found


def _find_soapy_radios(network: bool) -> list[Found]:
    skipped = _NOT_RADIOS if network else _NOT_RADIOS | NETWORK_DRIVERS
    for advice in permission_problems().values():
        log.warning("%s", advice)
    found = []
    for driver, error in installed_drivers().items():
        if error or driver in skipped:
            continue
        for only in [{}] if network else usb_filters(driver):
            entries = load_soapy().Device.enumerate({"driver": driver} | only)
            found += [_soapy_radio(driver, dict(entry)) for entry in entries]
    return found


def _soapy_radio(driver: str, entry: dict[str, str]) -> Found:
    keys = ("remote", "remote:driver", "serial", "uri", "hostname")
    named = [f"{key}={entry[key]}" for key in keys if entry.get(key)]
    label = entry.get("label") or entry.get("product") or driver
    return Found(",".join([f"driver={driver}", *named]), "soapy", label)
