"""What the two ends of a loopback radio share: a local socket, and what travels on it."""

import hashlib
import os
import secrets
import struct
import sys
import tempfile
from typing import NamedTuple

from testbed.config import Settings
from testbed.radios.protocol import Direction, RadioError, RadioState

GAIN_RANGE_DB = {"tx": (-90.0, 0.0), "rx": (-40.0, 60.0)}
MAX_BLOCK_SAMPLES = 2**24


class Tuning(NamedTuple):
    """What the source tells the sink."""

    serial: int
    sample_rate_hz: float
    frequency_hz: float
    gain_db: float
    lossless: bool


TUNING = struct.Struct("<Iddd?")
HEADER = struct.Struct("<Id?QI")
"""To the source: the tuning's serial, sample rate, lossless, samples dropped, samples to follow."""

_FORMAT_VERSION = 1
_SCOPE = "UWOFDM_LOOPBACK_SCOPE"


def keep_private() -> None:
    """Set the links of this process, and of those that it starts, apart from all others."""
    os.environ[_SCOPE] = secrets.token_hex(8)


def link_name(uri: str) -> str:
    """Equal for the radios, simulated or not, that may be two ends of one link."""
    name = uri.partition(":")[2] if uri.startswith("loopback") else "/air"
    return hashlib.sha256(f"{os.environ.get(_SCOPE, '')}/{name}".encode()).hexdigest()[:16]


def socket_address(uri: str) -> str:
    name = f"uwofdm-{_FORMAT_VERSION}-{os.getuid()}-{link_name(uri)}"
    # An abstract socket is no file, so not even SIGKILL leaves one behind.
    return f"\0{name}" if sys.platform == "linux" else f"{tempfile.gettempdir()}/{name}"


def radio_state(settings: Settings, direction: Direction, lossless: bool) -> RadioState:
    radio = settings.radio_for(direction)
    gain_db = (radio.tx_gain_db if direction == "tx" else radio.rx_gain_db) or 0.0
    low, high = GAIN_RANGE_DB[direction]
    if not low <= gain_db <= high:
        raise RadioError(
            f"{radio.uri}: {direction}_gain_db is {gain_db:g} dB; use {low:g} to {high:g} dB."
        )
    for tone in settings.channel.tones:
        if abs(tone.frequency_hz) > radio.sample_rate / 2:
            raise RadioError(
                f"channel.tones: {tone.frequency_hz / 1e6:g} MHz is outside the sampled band. Give "
                f"its distance from the centre frequency, within ±{radio.sample_rate / 2e6:g} MHz."
            )
    return RadioState(
        uri=radio.uri,
        hardware="simulated link",
        simulated=True,
        mode="streaming",
        sample_rate_hz=radio.sample_rate,
        frequency_hz=radio.frequency,
        gain_db=gain_db,
        gain_range_db=(low, high),
        extra={"pacing": "lossless" if lossless else "real time"},
    )


def check_same_rate(tx_rate_hz: float, rx_rate_hz: float) -> None:
    """Devices round a rate a little, and the receiver corrects that as a sampling offset."""
    if not abs(tx_rate_hz / rx_rate_hz - 1) < 50e-6:
        raise RadioError(
            f"The transmitter runs at {tx_rate_hz / 1e6:.9g} MS/s and the receiver at "
            f"{rx_rate_hz / 1e6:.9g} MS/s. Give both the same radio.sample_rate."
        )
