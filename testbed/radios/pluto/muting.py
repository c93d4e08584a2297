"""Keep a Pluto's transmitter quiet."""

from collections.abc import Iterator
from contextlib import contextmanager

from testbed.radios.checks import check_muted
from testbed.radios.pluto.device import PlutoDevice
from testbed.radios.protocol import RadioError

TX_GAIN_SPAN_DB = (-89.75, 0.0)
"""Not what the device publishes: firmware up to 0.29 says 0 to 89750, and 0 is full power."""

_DATA_SELECT_REGISTER, _FROM_A_BUFFER = 0x80000418, 2


def mute(device: PlutoDevice) -> None:
    """The least gain, on the second transmitter too where there is one."""
    least_db = TX_GAIN_SPAN_DB[0]
    for channel in device.outputs(device.phy, "hardwaregain"):
        channel.write("hardwaregain", least_db)
        check_muted(device.uri, least_db, channel.read("hardwaregain"))


def quieten(device: PlutoDevice) -> None:
    """Whenever no buffer is open the DAC plays its test tones, so those go as well."""
    mute(device)
    for tone in device.outputs(device.core("tx"), "scale", "altvoltage"):
        tone.write("scale", 0)


def switch_off(device: PlutoDevice) -> None:
    """Without its LO powered down, a muted Pluto still leaks a carrier."""
    try:
        quieten(device)
    except RadioError:  # it answers, so its LO can still be stopped
        device.power("tx", on=False)
        raise
    device.power("tx", on=False)
    device.destroy_buffer("tx")
    device.sdr.disable_dds()


def is_sending(device: PlutoDevice) -> bool:
    """Whether any program, on any host, has a transmit buffer open. False if it cannot tell."""
    source = device.read_register("tx", _DATA_SELECT_REGISTER)
    return source is not None and source & 0xF == _FROM_A_BUFFER


@contextmanager
def calibrating(device: PlutoDevice, keep_lo: bool) -> Iterator[None]:
    """A new rate or bandwidth starts a calibration that radiates, and that needs the TX LO."""
    quieten(device)
    device.power("tx", on=True)
    try:
        yield
    finally:
        if not keep_lo:
            device.try_anyway(lambda: device.power("tx", on=False))
