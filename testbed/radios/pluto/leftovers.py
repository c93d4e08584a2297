"""A Pluto keeps what the last program set. Undo that at the start, and ours on request."""

import logging

from testbed.radios.checks import hertz, refusal, same_rate
from testbed.radios.pluto import muting
from testbed.radios.pluto.device import PlutoDevice
from testbed.radios.port import Extra
from testbed.radios.protocol import Direction, RadioError
from testbed.radios.streams import KERNEL_BUFFERS

log = logging.getLogger(__name__)

_TEST_MODES = {"loopback": "0", "bist_prbs": "0", "bist_tone": "0 0 0 0"}
_USUAL_PORTS = {"tx": "A", "rx": "A_BALANCED"}
_TRACKING_SWITCHES = ("quadrature_tracking", "rf_dc_offset_tracking", "bb_dc_offset_tracking")


def end_test_modes(device: PlutoDevice) -> None:
    """They put a tone or the receiver's samples on air, or pass samples by the radio."""
    modes = device.attributes(device.phy.debug_attrs)
    for name, off in _TEST_MODES.items():
        if any(modes.numbers(name)[:1]):
            modes.write(name, off)
            _report(device, f"{name} on")


def reset_modes(device: PlutoDevice, direction: Direction, spare_transmitter: bool) -> Extra:
    """Before the rate is set, which calibrates in these modes. Returns those in force.

    Modes of the whole chip are left alone under a transmission that is running.
    """
    chip, path = device.attributes(device.phy.attrs), device.path(direction)
    in_force: Extra = {}
    for attributes, name, usual in (
        (chip, "ensm_mode", "fdd"),
        (chip, "calib_mode", "auto"),
        (path, "rf_port_select", _USUAL_PORTS[direction]),
    ):
        found = attributes.text(name)
        if found not in ("", usual) and not (spare_transmitter and attributes is chip):
            try:
                attributes.write(name, usual)
            except RadioError as error:  # a board's device tree can lock its ports
                log.warning("%s It stays at %s.", error, found)
            else:
                _report(device, f"{name} at {found}")
        if found:
            in_force[name] = attributes.text(name)
    return in_force


def reset_path(device: PlutoDevice, direction: Direction, rate_hz: float) -> Extra:
    """Once the rate is set. Returns what is in force, as far as the firmware tells."""
    in_force = _bypass_fpga_filter(device, direction, rate_hz)
    path, modes = device.path(direction), device.attributes(device.phy.debug_attrs)
    switches = {"fir": device.channel(device.phy, "out", False).numbers("voltage_filter_fir_en")}
    switches["loopback"] = modes.numbers("loopback")
    for name in _TRACKING_SWITCHES if direction == "rx" else ():
        if path.change(f"{name}_en", 1):
            _report(device, f"{name} off")
        switches[name] = path.numbers(f"{name}_en")
    return in_force | {name: "on" if read[0] else "off" for name, read in switches.items() if read}


def _bypass_fpga_filter(device: PlutoDevice, direction: Direction, rate_hz: float) -> Extra:
    """It decimates or interpolates by 8, which the transceiver's own rate does not show."""
    core = device.channel(device.core(direction), "voltage0", direction == "tx")
    if not (found := core.numbers("sampling_frequency")):
        return {}
    if not same_rate(rate_hz, found[0]):
        choices = core.numbers("sampling_frequency_available") or [rate_hz]
        core.write("sampling_frequency", round(max(choices)))
        _report(device, f"the FPGA's {direction} filter on")
    core_hz = core.read("sampling_frequency")
    if not same_rate(rate_hz, core_hz):
        raise refusal(device.uri, "sample_rate", hertz(rate_hz), f"{hertz(core_hz)} in its FPGA")
    return {"fpga_filter": "off"}


def _report(device: PlutoDevice, what: str) -> None:
    log.info("%s was found with %s; that is now reset.", device.uri, what)


def hand_back(device: PlutoDevice) -> None:
    """As after power-up, but muted. pyadi-iio's scripts never power an LO up themselves."""
    muting.switch_off(device)
    directions: tuple[Direction, ...] = ("tx", "rx")
    for direction in directions:
        device.power(direction, on=True)
        device.set_kernel_buffers(direction, KERNEL_BUFFERS)
    device.path("rx").write("gain_control_mode", "slow_attack")
