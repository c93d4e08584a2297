"""`channel.like`: settings that name a recording become settings that hold its link."""

import logging
from collections.abc import Collection
from pathlib import Path

from testbed.config import Settings, with_changes
from testbed.config.channel import MEASURABLE_KEYS, ChannelSettings
from testbed.config.radio import RadioSettings
from testbed.config.values import format_hertz
from testbed.datafiles.limits import reading
from testbed.datafiles.text import excerpt
from testbed.errors import SettingError, UserError
from testbed.recordings.formats import find_recording, open_dataset
from testbed.recordings.options import ReadOptions
from testbed.recordings.recording import Recording

log = logging.getLogger(__name__)

_FEW_BURSTS = 30


def imitated(settings: Settings) -> Settings:
    """With the measured values in place of `channel.like`. Keys that are set beside it stay.

    Only this opens that file, so call it on settings from the user and on no others.
    """
    if settings.channel.like is None:
        return settings
    if settings.radio_for("tx").backend != "loopback":  # [channel] has no part on radios
        return with_changes(settings, {"channel.like": None})
    try:
        recording = _open(Path(settings.channel.like), settings.radio_for("rx").sample_rate)
        return imitating(settings, recording, keep=settings.channel.model_fields_set)
    except UserError as error:
        raise SettingError(f"channel.like: {error}") from error


def imitating(settings: Settings, recording: Recording, keep: Collection[str] = ()) -> Settings:
    """With the link of this recording as [channel], but for the keys to `keep`."""
    from testbed.receiver import warm_up  # brings in numba
    from testbed.recordings.imitation.survey import measure_link

    if not set(MEASURABLE_KEYS) - set(keep):
        raise SettingError("every key of [channel] is set, which leaves nothing to imitate.")
    changes = _rate_change(settings, recording)
    warm_up()  # Loading kernels in another order can change a last bit, and so a sweep's plan.
    link = measure_link(recording)
    keys, count = link.channel_keys(), len(link.estimates)
    source = f"{recording.path.name}, {count} burst{'s' * (count > 1)}"
    source += ", simulated" * recording.simulated
    changes |= {f"channel.{key}": value for key, value in keys.items() if key not in keep}
    result = with_changes(settings, changes | {"channel.like": None, "channel.imitates": source})

    measured = ChannelSettings.model_validate(keys)
    log.info("Measured on %s, at %sS/s:", excerpt(source, 200), format_hertz(link.sample_rate_hz))
    log.info("  %s", " ".join(_assignments(measured, _switched_on(measured))))
    if kept := [key for key in MEASURABLE_KEYS if key in keep]:
        log.info("Imitating that, but with your %s", " ".join(_assignments(result.channel, kept)))
    else:
        log.info("Imitating that, with the recorded responses in turn.")
    if count < _FEW_BURSTS:
        log.warning("The imitation rests on few bursts: weak flaws and rare fades may be missing.")
    if link.figures.get("clipped_share"):
        log.warning("The recording is clipped, which is imitated only as compression and noise.")
    return result


def _open(path: Path, rate_hz: float) -> Recording:
    """A file that does not state its rate is taken to have the radio's."""
    with reading(path):
        found = find_recording(path)
        try:
            dataset = open_dataset(found, ReadOptions())
        except UserError as error:
            if " --" not in str(error):
                raise
            raise UserError(
                f"{found} can be read only with options, which this setting does not take. Give "
                "a raw file the ending of its sample type, such as .cs16, or call "
                "testbed.recordings.imitation.imitating with those that `uwofdm analyze` names."
            ) from error
        return Recording(found, dataset, ReadOptions(dataset.sample_rate_hz or rate_hz))


def _rate_change(settings: Settings, recording: Recording) -> dict[str, object]:
    """Responses hold at the recording's rate only. It replaces a simulated radio's default."""
    rate_hz, radios = recording.sample_rate_hz, (settings.radio_for("tx"), settings.radio_for("rx"))
    rates_hz = {radio.sample_rate for radio in radios if radio.backend == "loopback"}
    if rates_hz <= {rate_hz}:
        return {}
    is_per_end = "sample_rate" in settings.tx.model_fields_set | settings.rx.model_fields_set
    if rates_hz == {RadioSettings().sample_rate} and not is_per_end:
        return {"radio.sample_rate": rate_hz}
    text = format_hertz(rate_hz)
    raise SettingError(f"{recording.path} has {text}S/s: set the radios' sample_rate to {text}.")


def _switched_on(channel: ChannelSettings) -> list[str]:
    changed = channel.model_dump(exclude_defaults=True, exclude={"responses"})
    return [key for key in MEASURABLE_KEYS if key in changed or key == "snr_db"]


def _assignments(channel: ChannelSettings, keys: list[str]) -> list[str]:
    """As they would be typed."""
    values = channel.model_dump(include=set(keys))
    if channel.tones:
        tones = (f"{x.level_dbc:g}@{format_hertz(x.frequency_hz)}" for x in channel.tones)
        values["tones"] = ",".join(tones)
    return [f"{key}={'off' if values[key] in (None, ()) else values[key]}"[:200] for key in keys]
