"""Find the radio that a URI means. One on the network is used only if the URI names it.

Drivers search the network by themselves and take a lone match, which may be somebody else's.
"""

from typing import Any

from testbed.radios import trace
from testbed.radios.protocol import RadioError

Arguments = dict[str, str]

NETWORK_DRIVERS = {
    "afedri",
    "iris",
    "netsdr",
    "osmosdr",
    "plutosdr",
    "redpitaya",
    "remote",
    "rfspace",
    "rtltcp",
    "spyserver",
}
"""Their search sends packets, as UHD's does unless it is given a type."""

_USB_USRPS = ("b200", "b100", "usrp1")
# A host's address, or whatever else tells one radio from all others. Some drivers take the address
# under their own name.
_NAMING_KEYS = {
    "serial",
    "name",
    "addr",
    "addr0",
    "mgmt_addr",
    "resource",
    "hostname",
    "host",
    "uri",
}
_NAMING_KEYS |= NETWORK_DRIVERS | {"rtl_tcp"}


def usb_filters(driver: str) -> list[Arguments]:
    """Arguments that keep a search off the network. Each needs a search of its own."""
    return [{"type": model} for model in _USB_USRPS] if driver == "uhd" else [{}]


def could_be_anyones(arguments: Arguments) -> bool:
    """Whether the driver, left to itself, might take any radio that it finds on the network."""
    searches_network = arguments["driver"] in {"uhd", *NETWORK_DRIVERS}
    return searches_network and not any(arguments.get(key) for key in _NAMING_KEYS)


def search(api: Any, uri: str, arguments: Arguments) -> list[Arguments]:
    """What the driver says of each radio that these arguments may mean."""

    def find(only: Arguments) -> list[Arguments]:
        return list(map(dict, trace.call("find", api.Device.enumerate, arguments | only)))

    driver, model = arguments["driver"], arguments.get("type")
    if not could_be_anyones(arguments) or (driver == "uhd" and model in _USB_USRPS):
        return find({})
    if driver == "uhd" and not model:
        return [entry for only in usb_filters(driver) for entry in find(only)]
    if driver == "plutosdr":
        return [entry for entry in find({}) if not entry.get("uri", "").startswith("ip:")]
    raise RadioError(
        f"{uri} would take any radio on the network, which may be somebody else's. Add its "
        "address or serial number: `uwofdm devices --network` lists them."
    )


def identity(entry: Arguments) -> Arguments:
    """Arguments that open this radio and no other, should it be gone by then."""
    return {key: entry[key] for key in ("type", "serial", "uri") if entry.get(key)}
