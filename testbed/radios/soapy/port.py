"""One direction of a SoapySDR device: who may use it, and the order in which it is set up."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from testbed.config.radio import RadioSettings
from testbed.radios.checks import Span, check_muted, same_rate
from testbed.radios.claims import Claim, clock_in_use, one_process_at_a_time
from testbed.radios.port import Extra
from testbed.radios.protocol import Direction, RadioError
from testbed.radios.soapy import gains, tuning
from testbed.radios.soapy.channel import Channel
from testbed.radios.soapy.device import SoapyDevice
from testbed.radios.soapy.stream import Stream
from testbed.radios.streams import burst_samples

log = logging.getLogger(__name__)

_USUAL_ANTENNAS = {"tx": "TX/RX", "rx": "RX2"}


class NoSuchChannel(RadioError):
    """Also raised for the transmitter of a radio that only receives."""


class SoapyPort:
    def __init__(
        self, radio: RadioSettings, direction: Direction, has_both_ends: bool = False
    ) -> None:
        self.device = SoapyDevice.acquire(radio)
        self.hardware, self.habits = self.device.hardware, self.device.habits
        self.safe_backoff_db = 30.0 if self.habits.is_pluto else 45.0
        self._direction, self._has_both_ends = direction, has_both_ends
        is_fragile = self.habits.has_hackrf_gains and direction == "rx"
        self.usual_rx_gain_db = gains.HACKRF_USUAL_RX_GAIN_DB if is_fragile else None
        self.safe_gain_db = gains.HACKRF_SAFE_RX_GAIN_DB if is_fragile else None
        self._stages_db: dict[str, float] = {}
        api = self.device.api
        way = api.SOAPY_SDR_TX if direction == "tx" else api.SOAPY_SDR_RX
        self._channel = Channel(self.device, way, radio.channel)
        self.stream = Stream(self.device, way, radio)
        self._claim: Claim | None = None

    def claim(self, radio: RadioSettings) -> "SoapyPort":
        """Whatever can refuse this end outright does so here, before anything is written."""
        try:
            with self.device.control():
                self.check_channel()
                if self.device.users > 1 and not self._channel.call("getFullDuplex"):
                    raise RadioError(
                        f"{radio.uri} cannot transmit and receive at once. "
                        "Name another radio in tx.uri."
                    )
                if self.habits.is_pluto:  # over the network, other processes can open it too
                    self._claim = Claim(radio.uri, self.device.serial, self._direction)
                    self._check_clock_is_free(radio, self._claim)
        except BaseException:
            self.release()
            raise
        return self

    def _check_clock_is_free(self, radio: RadioSettings, claim: Claim) -> None:
        rate_hz = self._channel.call("getSampleRate")
        is_needed = claim.other_direction_needs_another_rate(radio.sample_rate)
        if is_needed and not same_rate(radio.sample_rate, rate_hz):
            raise clock_in_use(radio.uri, rate_hz)

    def release(self) -> None:
        self.device.release()
        if self._claim:
            self._claim.release()

    def check_channel(self) -> None:
        sdr, channel = self.device.sdr, self._channel
        counts = [sdr.getNumChannels(way) for way in (channel.way, 1 - channel.way)]
        if channel.number >= counts[0] and any(counts):
            raise NoSuchChannel(
                f"{self.device.uri} has no {self._direction} channel {channel.number}: "
                + (f"it has {counts[0]}, numbered from 0." if counts[0] else "it has none.")
            )

    def prepare(self, radio: RadioSettings) -> tuple[float, Extra]:
        if radio.xo_correction is not None:
            log.warning("xo_correction needs an ip: or usb: URI; %s ignores it.", radio.uri)
        channel = self._channel
        tuning.check_can_shift(channel, radio)
        if self._direction == "tx":
            self.mute_all()
        elif channel.call("hasGainMode") or channel.call("getGainMode"):
            channel.call("setGainMode", False)
        with self._calibrating_pluto(radio) as is_shared:
            reference = tuning.set_reference(channel, radio)
            rate_hz = self._set_rate(radio, is_shared)
            extra: Extra = {
                **reference,
                "antenna": self._set_antenna(radio),
                "bandwidth_hz": tuning.set_bandwidth(channel, radio),
                "master_clock_hz": self.device.sdr.getMasterClockRate(),
                "converter_bits": float(self.habits.converter_bits or 0),
                "usb": self.device.usb_version,
            }
        return rate_hz, {key: value for key, value in extra.items() if value}

    def _set_rate(self, radio: RadioSettings, is_shared: bool) -> float:
        if self._has_both_ends and self.habits.rate_restarts_streams:
            is_shared = self.device.users > 1
            if not is_shared:  # the first end sets the other's rate too, while no stream runs
                self.mute_all()
                other = Channel(self.device, 1 - self._channel.way, radio.channel)
                tuning.set_rate(other, radio, is_shared=False)
        return tuning.set_rate(self._channel, radio, is_shared)

    def usual_rates_hz(self) -> tuple[float, ...]:
        return tuning.usual_rates_hz(self._channel)

    @contextmanager
    def _calibrating_pluto(self, radio: RadioSettings) -> Iterator[bool]:
        """Yields whether this is a Pluto whose other direction is running.

        A new rate or bandwidth starts a calibration of its transmitter, which radiates and which
        needs the LO that an open TX stream powers up.
        """
        if self._claim is None:
            yield False
            return
        with one_process_at_a_time(), ExitStack() as afterwards:
            is_shared = self._claim.other_direction_is_running()
            if self._direction == "tx":
                self.stream.open({"bufflen": str(burst_samples(radio.sample_rate))})
            elif not is_shared:
                self.mute_all()
                powering = Stream(self.device, self.device.api.SOAPY_SDR_TX, RadioSettings())
                powering.open()
                afterwards.callback(powering.close)
            yield is_shared
            self._claim.mark_running(radio.sample_rate)

    def _set_antenna(self, radio: RadioSettings) -> str:
        key, channel = f"{self._direction}_antenna", self._channel
        names = list(channel.call("listAntennas"))
        usual = _USUAL_ANTENNAS[self._direction]
        wanted = getattr(radio, key) or (usual if usual in names else None)
        if wanted is None:
            return str(channel.call("getAntenna"))
        return channel.choose(
            key,
            wanted,
            names,
            lambda name: channel.call("setAntenna", name),
            lambda: channel.call("getAntenna"),
        )

    def frequency_spans(self) -> list[Span]:
        return self._channel.spans("Frequency")

    def gain_span(self) -> Span | None:
        return next(iter(self._channel.spans("Gain")), None)

    def set_frequency(self, radio: RadioSettings) -> tuple[float, Extra]:
        return tuning.set_frequency(self._channel, radio)

    def nearest_gain(self, gain_db: float) -> float:
        if self.habits.has_hackrf_gains:
            return float(sum(gains.hackrf_stages(self._direction, gain_db).values()))
        return gains.nearest_tuner_gain(self.device.model, gain_db)

    def set_gain(self, gain_db: float) -> float:
        key = f"{self._direction}_gain_db = {gain_db:g}"
        if not self.habits.has_hackrf_gains:
            return self._channel.set(key, "Gain", self.nearest_gain(gain_db))
        old, new = self._stages_db, gains.hackrf_stages(self._direction, gain_db)
        # Stages that go down come first, so that the sum is never too high in between.
        self._stages_db = dict(sorted(new.items(), key=lambda x: x[1] - old.get(x[0], 0)))
        self._write_stages()
        return self.nearest_gain(gain_db)

    def _write_stages(self) -> None:
        for name, gain_db in self._stages_db.items():
            self._channel.call("setGain", name, float(gain_db))

    def start_stream(self) -> None:
        """A HackRF's firmware switches the amplifier off at each stop, unknown to its driver."""
        self._write_stages()
        self.stream.activate()
        self._write_stages()  # a driver that finds the stream stuck opens the device afresh

    def mute(self) -> None:
        self._stages_db = {}
        _mute(self._channel)

    def mute_all(self) -> None:
        """Every transmit channel, as another program may have left one up."""
        way = self.device.api.SOAPY_SDR_TX
        for number in dict.fromkeys(
            [self._channel.number, *range(self.device.sdr.getNumChannels(way))]
        ):
            _mute(Channel(self.device, way, number))


def _mute(channel: Channel) -> None:
    least_db = next((low for low, _ in channel.spans("Gain")), 0.0)
    in_force_db = channel.set(f"its least gain, {least_db:g} dB", "Gain", least_db)
    check_muted(channel.device.uri, least_db, in_force_db)
