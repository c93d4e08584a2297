"""Settings from a TOML file and from `section.key=value` changes."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from testbed.config.settings import Settings


def shipped_configs() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folders = (package / "hw_configs", package.parent / "hw_configs")
    return {path.stem: path for path in sorted(next(filter(Path.is_dir, folders)).glob("*.toml"))}


def load_settings(name_or_file: str = "loopback") -> Settings:
    path = shipped_configs().get(name_or_file, Path(name_or_file))
    return settings_from_json(tomllib.loads(path.read_text()))


def with_changes(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """A validated copy. Keys are `section.key`; values may be text as users type it."""
    sections = settings_to_json(settings)
    for name, value in changes.items():
        section, key = name.split(".")
        sections.setdefault(section, {})[key] = value
    return settings_from_json(sections)


def settings_to_json(settings: Settings) -> dict[str, Any]:
    """Every value in force. [tx] and [rx] hold only what they override."""
    overrides = settings.model_dump(mode="json", include={"tx", "rx"}, exclude_unset=True)
    return settings.model_dump(mode="json", exclude={"tx", "rx"}) | overrides


def settings_from_json(sections: Mapping[str, Any]) -> Settings:
    return Settings.model_validate(sections)
