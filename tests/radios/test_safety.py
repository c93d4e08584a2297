"""From the order of the writes: nothing leaves above least gain unannounced, or after an exit."""

import os
import signal

import pytest

from tests.radios.helpers import assert_nothing_left_unannounced, wait_until
from tests.radios.stand_ins.iiod import FmComms, OldPluto, Pluto
from tests.radios.stand_ins.soapy_makes import Lime, SoapyPluto

pytestmark = pytest.mark.radio


def to_command(number):
    return lambda run: os.kill(run.pid, number)


def to_group(number):
    return lambda run: os.killpg(run.pid, number)


def to_child(name, number):
    return lambda run: os.kill(run.child(name), number)


# How it is ended, and the command's exit code.
ENDINGS = {
    "its frames are sent": (lambda run: None, 0),
    "Ctrl-C": (to_group(signal.SIGINT), 0),
    "Ctrl-backslash": (to_group(signal.SIGQUIT), 0),
    "SIGTERM": (to_command(signal.SIGTERM), 0),
    "the terminal closes": (to_group(signal.SIGHUP), 0),
    "the transmitter is killed": (to_child("-tx", signal.SIGKILL), 1),
    "the supervisor is killed": (to_command(signal.SIGKILL), -signal.SIGKILL),
    "all are killed": (to_group(signal.SIGKILL), -signal.SIGKILL),
}
CASES = [(kind, name) for kind in (Pluto, SoapyPluto, Lime) for name in ENDINGS]
CASES += [(kind, name) for kind in (OldPluto, FmComms) for name in ("Ctrl-C", "all are killed")]


def on_air(start, radio, command, **changes):
    rate = "20M" if isinstance(radio, Pluto) else "1M"  # a cyclic buffer would outlast its sender
    run = start(command, **{"radio_uri": radio.uri, "radio_sample_rate": rate} | changes)
    radio.journal.printed = lambda: run.messages
    run.wait_for(lambda: radio.pushes)
    return run


def assert_ends_silent(run, radio, code):
    run.output(code)
    if code < 0:  # others finish its work
        wait_until(lambda: radio.silent)
    assert radio.silent
    wait_until(lambda: not run.has_survivors())
    assert_nothing_left_unannounced(radio)


@pytest.mark.parametrize(("kind", "ending"), CASES)
def test_a_transmitter_alone(start, new_radio, kind, ending):
    radio, (end, code) = new_radio(kind), ENDINGS[ending]
    run = on_air(start, radio, "tx --frames 2" if ending == "its frames are sent" else "tx")
    end(run)
    assert_ends_silent(run, radio, code)
    assert (f"Silenced {radio.uri}" in run.messages) == (code == 1)


@pytest.mark.parametrize("kind", [Pluto, Lime])
@pytest.mark.parametrize(
    ("end", "code"),
    [(to_child("-rx", signal.SIGKILL), 1), ENDINGS["SIGTERM"], ENDINGS["all are killed"]],
    ids=["the receiver is killed", "SIGTERM", "all are killed"],
)
def test_both_ends(start, new_radio, kind, end, code):
    radio = new_radio(kind)
    run = on_air(start, radio, "run --headless")
    end(run)
    assert_ends_silent(run, radio, code)


@pytest.mark.parametrize("kind", [Pluto, Lime])
def test_an_error_in_the_receiver(start, new_radio, kind):
    radio = new_radio(kind)
    deaf = {"rx_frequency": "915M", "live_signal_timeout_s": 0.2}
    run = on_air(start, radio, "run --headless --frames 5", **deaf)
    assert_ends_silent(run, radio, 1)
    assert "transmitter is at 2.45 GHz and the receiver at 915 MHz" in run.messages
