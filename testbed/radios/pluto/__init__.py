"""The ADALM-Pluto back end.

Up to the rate that USB carries, both directions stream. Above it the Pluto repeats a cyclic buffer
by itself, and the receiver takes snapshots that do not join up.
"""

from collections.abc import Callable

from testbed.config import Settings
from testbed.radios.checks import check_shared_rate
from testbed.radios.pluto import leftovers, muting
from testbed.radios.pluto.device import PlutoDevice, same_uri
from testbed.radios.pluto.ends import PlutoSink, PlutoSource
from testbed.radios.pluto.port import PlutoPort


def open_sink(settings: Settings) -> PlutoSink:
    _check_ends(settings)
    return PlutoSink(PlutoPort(settings.radio_for("tx"), "tx"), settings)


def open_source(settings: Settings) -> PlutoSource:
    _check_ends(settings)
    return PlutoSource(PlutoPort(settings.radio_for("rx"), "rx"), settings)


def is_exclusive(settings: Settings) -> bool:
    return _is_one_pluto(settings) and not settings.radio_for("tx").uri.startswith("ip:")


def silence(settings: Settings) -> None:
    _on_transmitter(settings, muting.switch_off)


def hand_back(settings: Settings) -> None:
    """Silence it, but leave it as other programs expect to find it."""
    _on_transmitter(settings, leftovers.hand_back)


def _on_transmitter(settings: Settings, action: Callable[[PlutoDevice], None]) -> None:
    device = PlutoDevice.acquire(settings.radio_for("tx"))
    try:
        with device.control():
            action(device)
    finally:
        device.release()


def _is_one_pluto(settings: Settings) -> bool:
    return same_uri(settings.radio_for("tx").uri, settings.radio_for("rx").uri)


def _check_ends(settings: Settings) -> None:
    if _is_one_pluto(settings):
        check_shared_rate(settings)
