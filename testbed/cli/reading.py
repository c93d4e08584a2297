"""The options for reading a recording, which `analyze`, `sweep` and `gui` share."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from testbed.errors import SettingError

if TYPE_CHECKING:
    from testbed.recordings.options import ReadOptions


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


SampleRate = Annotated[
    str | None, _option("--sample-rate", "HZ", "The file's rate, such as 20M, if it does not say.")
]
Format = Annotated[
    str | None,
    _option("--format", "NAME", "cf32, cf64, cs32, cs16, cs8, cu8 (_be for big-endian), text."),
]
Variable = Annotated[
    str | None,
    _option("--variable", "NAME|I,Q", "The array, the columns, or the recording in an archive."),
]
Channel = Annotated[int | None, _option("--channel", "N", "One of the file's channels, from 0.")]
SignalRate = Annotated[
    str | None, _option("--signal-rate", "HZ", "The transmitter's rate, if not the file's.")
]
Shift = Annotated[
    str | None, _option("--shift", "HZ", "How far the signal lies above the file's centre.")
]
SwapIq = Annotated[bool, _option("--swap-iq", "", "Exchange the file's I and Q.")]
Start = Annotated[
    str | None, _option("--start", "TIME", "Seconds of the file to skip, or 20ms, or 4000samples.")
]
Duration = Annotated[str | None, _option("--duration", "TIME", "How much of the file to read.")]
SkipBytes = Annotated[
    int | None, _option("--skip-bytes", "N", "Read raw samples, after a header of N bytes.")
]
Channels = Annotated[
    int | None, _option("--channels", "N", "How many channels take turns in a raw file.")
]


def read_options(
    sample_rate: str | None,
    file_format: str | None,
    variable: str | None,
    channel: int | None,
    signal_rate: str | None,
    shift: str | None,
    swap_iq: bool,
    start: str | None,
    duration: str | None,
    skip_bytes: int | None,
    channels: int | None,
) -> "ReadOptions":
    from testbed.config.values import parse_hertz
    from testbed.recordings.options import ReadOptions, parse_time

    return ReadOptions(
        sample_rate_hz=_parsed("--sample-rate", sample_rate, parse_hertz),
        format=file_format,
        variable=variable,
        channel=channel,
        signal_rate_hz=_parsed("--signal-rate", signal_rate, parse_hertz),
        shift_hz=_parsed("--shift", shift, parse_hertz) or 0.0,
        swap_iq=swap_iq,
        start=_parsed("--start", start, parse_time),
        duration=_parsed("--duration", duration, parse_time),
        skip_bytes=skip_bytes,
        channels=channels,
    )


def _parsed(option: str, text: str | None, parse: Callable[[str], float]) -> float | None:
    try:
        return None if text is None else parse(text)
    except SettingError as error:
        raise SettingError(f"{option}: {error}") from error
