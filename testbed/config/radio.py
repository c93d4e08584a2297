"""The [radio] section, which [tx] and [rx] override."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from testbed.config.values import Decibels, Hertz, Section

_IIO_SCHEMES = ("ip", "usb", "local", "serial")
_URI_FORMS = (
    "write loopback, ip:HOST or usb: for a Pluto, or SoapySDR arguments such as "
    "driver=uhd,serial=31A3B2C"
)

PositiveHertz = Annotated[Hertz, Field(gt=0, le=1e12)]


def key_value_pairs(text: str) -> dict[str, str]:
    """Of `a=1, b=2`, as SoapySDR's own tools write them."""
    pairs = (pair.partition("=") for pair in text.split(",") if pair.strip())
    return {key.strip(): value.strip() for key, _, value in pairs}


def soapy_arguments(uri: str) -> dict[str, str]:
    """The pairs of `driver=uhd, serial=31A3B2C`, also after `soapy:`. `soapy:uhd` is a driver."""
    arguments = {}
    for pair in re.sub(r"(?i)^soapy(sdr)?:/*", "", uri).split(","):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if equals:
            arguments["driver" if key.lower() == "driver" else key] = value
        elif key:
            arguments.setdefault("driver", key)
    if "driver" in arguments:
        arguments["driver"] = arguments["driver"].lower()
    return arguments


class RadioSettings(Section):
    uri: str = "loopback"
    sample_rate: PositiveHertz = 20e6
    frequency: PositiveHertz = 2.45e9
    tx_gain_db: Decibels | None = None
    """On the device's own scale. Without it, 30 dB (Pluto) or 45 dB below full power."""
    rx_gain_db: Decibels | None = None
    """Without it, the middle of the device's range, or 36 dB on a HackRF."""
    bandwidth: PositiveHertz | None = None
    """Of the analogue filter. Without it, the nearest to the sample rate."""
    mode: Literal["auto", "streaming", "snapshot"] = "auto"
    """`snapshot` receives separate buffers and, on a Pluto, transmits a cyclic one."""
    stall_timeout_s: float = Field(5.0, ge=0.1, le=600)
    """A radio that is quiet for this long counts as lost."""
    xo_correction: PositiveHertz | None = None
    """Pluto: the true frequency of its 40 MHz oscillator."""
    channel: int = Field(0, ge=0, le=63)
    """SoapySDR, like the keys below."""
    tx_antenna: str | None = None
    rx_antenna: str | None = None
    clock_source: str | None = None
    lo_offset: Hertz = 0.0
    timed_bursts: bool = True
    """Give each burst a start time, where the device has a clock that runs."""
    stream_args: str | None = None
    """For the driver's stream, such as `remote:mtu=1500,remote:window=4000000`."""

    @field_validator("stream_args", mode="before")
    @classmethod
    def _check_stream_args(cls, given: Any) -> Any:
        if isinstance(given, Mapping):  # a TOML table
            values = (str(x).lower() if isinstance(x, bool) else x for x in given.values())
            given = ",".join(f"{key}={value}" for key, value in zip(given, values, strict=True))
        if not isinstance(given, str):
            return given
        pairs = key_value_pairs(given)
        is_whole = all(key and value and "=" not in value for key, value in pairs.items())
        if not (is_whole and given.isascii() and given.isprintable()):
            raise ValueError("write key=value pairs with commas between, as in remote:mtu=1500")
        return ",".join(f"{key}={value}" for key, value in pairs.items()) or None

    @field_validator("uri")
    @classmethod
    def _check_uri(cls, uri: str) -> str:
        uri = uri.strip()
        scheme, colon, address = uri.partition(":")
        if not (uri.isascii() and uri.isprintable()):
            raise ValueError(f"a URI holds plain ASCII only: {_URI_FORMS}")
        if scheme.lower() == "loopback" or (colon and scheme.lower() in _IIO_SCHEMES):
            return scheme.lower() + colon + address.strip()
        if "=" not in uri and not (colon and scheme.lower() in ("soapy", "soapysdr")):
            raise ValueError(f"this names no radio: {_URI_FORMS}")
        if not soapy_arguments(uri).get("driver"):
            raise ValueError("SoapySDR arguments need a driver, as in driver=uhd,serial=31A3B2C")
        return uri

    @property
    def backend(self) -> str:
        """The module of `testbed.radios` that opens this URI."""
        scheme = self.uri.partition(":")[0]
        if scheme == "loopback":
            return "loopback"
        return "pluto" if scheme in _IIO_SCHEMES else "soapy"
