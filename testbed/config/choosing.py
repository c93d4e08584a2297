"""The settings with which a recording is read: its own, or those that the user names."""

from collections.abc import Callable

from testbed.config.loading import find_config, load_settings, shipped_configs, with_changes
from testbed.config.settings import Settings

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
        # A word or matrix that the recording holds stays, unless the settings name their own.
        own = recorded.waveform.embedded_values() | chosen.waveform.embedded_values()
        return with_changes(chosen, {f"waveform.{key}": x for key, x in own.items()} | changes)

    return adjust
