"""Validated settings."""

from testbed.config.loading import (
    load_settings,
    save_settings,
    settings_from_json,
    settings_to_json,
    shipped_configs,
    with_changes,
)
from testbed.config.settings import Settings

__all__ = [
    "Settings",
    "load_settings",
    "save_settings",
    "settings_from_json",
    "settings_to_json",
    "shipped_configs",
    "with_changes",
]
