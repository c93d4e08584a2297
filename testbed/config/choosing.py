"""The settings with which a recording is read: its own, or those that the user names."""

from collections.abc import Callable
from typing import Any

from testbed.config.loading import find_config, load_settings, shipped_configs, with_changes
from testbed.config.numerology_file import load_numerology
from testbed.config.settings import Settings
from testbed.config.waveform import WaveformSettings

Adjust = Callable[[Settings], Settings]


def choose_settings(config: str | None, changes: dict[str, str]) -> Adjust:
    """`--config` replaces the recording's own settings; the other options change single keys."""
    chosen = load_settings(config) if config else None
    if config and chosen and find_config(config) == shipped_configs()["loopback"]:
        # Its residual CFO is there for the live demonstration.
        chosen = with_changes(chosen, {"receiver.residual_cfo": 0})

    def adjust(recorded: Settings) -> Settings:
        if chosen is None:
            return with_changes(recorded, changes)
        own = _kept(recorded.waveform, chosen.waveform) | chosen.waveform.embedded_values()
        return with_changes(chosen, {f"waveform.{key}": x for key, x in own.items()} | changes)

    return adjust


def _kept(recorded: WaveformSettings, chosen: WaveformSettings) -> dict[str, Any]:
    """What no header announces stays as recorded, unless the chosen settings name their own."""
    if not (values := recorded.embedded_values()):
        return {}
    numerologies = map(load_numerology, ("paper", recorded.numerology))
    if load_numerology(chosen.numerology) not in numerologies:
        return {}  # the recording's word and matrix would not fit
    pilots = {"pilot_alphabet", "pilot_indices"}
    if chosen.model_dump(include=pilots) != WaveformSettings().model_dump(include=pilots):
        pilots = set()
    return recorded.model_dump(include={"numerology", *pilots}) | values
