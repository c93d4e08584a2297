"""The SoapySDR back end: USRPs, and every other radio that has a SoapySDR module."""

from testbed.config import Settings
from testbed.radios.checks import check_shared_rate
from testbed.radios.soapy.device import same_device
from testbed.radios.soapy.port import SoapyPort
from testbed.radios.soapy.sink import SoapySink
from testbed.radios.soapy.source import SoapySource


def open_sink(settings: Settings) -> SoapySink:
    if is_exclusive(settings):
        check_shared_rate(settings)
    radio = settings.radio_for("tx")
    return SoapySink(SoapyPort(radio, "tx", is_exclusive(settings)).claim(radio), settings)


def open_source(settings: Settings) -> SoapySource:
    if is_exclusive(settings):
        check_shared_rate(settings)
    radio = settings.radio_for("rx")
    return SoapySource(SoapyPort(radio, "rx", is_exclusive(settings)).claim(radio), settings)


def is_exclusive(settings: Settings) -> bool:
    tx, rx = settings.radio_for("tx"), settings.radio_for("rx")
    return tx.backend == rx.backend and same_device(tx.uri, rx.uri)


def silence(settings: Settings) -> None:
    port = SoapyPort(settings.radio_for("tx"), "tx")
    try:
        with port.device.control():
            port.check_channel()
            port.mute_all()
            port.stream.open()  # closing it is what powers down a Pluto's LO
            port.stream.close()
    finally:
        port.release()
