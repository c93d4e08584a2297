"""All settings of a bench."""

from typing import Literal

from testbed.config.channel import ChannelSettings
from testbed.config.live import LiveSettings
from testbed.config.radio import RadioSettings
from testbed.config.receiver import ReceiverSettings
from testbed.config.values import Section
from testbed.config.waveform import WaveformSettings
from testbed.receiver.options import ReceiverOptions
from testbed.waveform.frame_format import Custom
from testbed.waveform.numerology import NUMEROLOGIES


class Settings(Section):
    version: Literal[1] = 1
    waveform: WaveformSettings = WaveformSettings()
    receiver: ReceiverSettings = ReceiverSettings()
    channel: ChannelSettings = ChannelSettings()
    live: LiveSettings = LiveSettings()
    radio: RadioSettings = RadioSettings()
    tx: RadioSettings = RadioSettings()
    rx: RadioSettings = RadioSettings()

    def radio_for(self, direction: Literal["tx", "rx"]) -> RadioSettings:
        """[radio] with the keys that [tx] or [rx] sets."""
        override: RadioSettings = getattr(self, direction)
        return self.radio.model_copy(update=override.model_dump(exclude_unset=True))

    def receiver_options(self, sample_rate_hz: float | None = None) -> ReceiverOptions:
        frame_format = self.waveform.frame_format()
        word, generator = frame_format.unique_word, frame_format.generator
        reference = frame_format.reference
        is_custom = frame_format.numerology.name not in NUMEROLOGIES
        return ReceiverOptions(
            sample_rate_hz=sample_rate_hz or self.radio_for("rx").sample_rate,
            custom_word=word if isinstance(word, Custom) else None,
            custom_generator=generator if isinstance(generator, Custom) else None,
            custom_numerology=frame_format.numerology if is_custom else None,
            custom_pilots=frame_format.pilots if is_custom else None,
            custom_reference=reference if isinstance(reference, Custom) else None,
            **self.receiver.model_dump(),
        )
