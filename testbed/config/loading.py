"""Settings from and to a TOML file, and from `section.key=value` changes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from testbed.config.channel import MEASURABLE_KEYS, names_recording
from testbed.config.messages import explain
from testbed.config.settings import Settings
from testbed.config.toml_text import read_toml
from testbed.config.values import nearest, normal_key
from testbed.datafiles.output import replacing
from testbed.datafiles.text import excerpt
from testbed.errors import SettingError

_OVERRIDES = {"tx", "rx"}


def shipped_configs() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folders = (package / "hw_configs", package.parent / "hw_configs")
    return {path.stem: path for path in sorted(next(filter(Path.is_dir, folders)).glob("*.toml"))}


def find_config(name_or_file: str | Path) -> Path:
    shipped, name = shipped_configs(), str(name_or_file).strip().lower().replace("_", "-")
    if name in shipped:
        return shipped[name]
    path = Path(name_or_file).expanduser()
    for candidate in (path, Path(f"{path}.toml")):
        if candidate.exists() and not candidate.is_dir():
            return candidate
    if name.removesuffix(".toml") in shipped:
        return shipped[name.removesuffix(".toml")]
    raise SettingError(
        f"There is no settings file or shipped set-up {excerpt(str(name_or_file), 200)}; the "
        f"nearest set-up is {nearest(name, shipped)}. Shipped: {', '.join(shipped)}."
    )


def load_settings(name_or_file: str | Path = "loopback") -> Settings:
    path = find_config(name_or_file)
    sections = read_toml(path)
    try:
        return settings_from_json(sections, folder=path.parent)
    except SettingError as error:
        raise SettingError("\n".join(f"{path}: {x}" for x in str(error).split("\n"))) from error


def save_settings(settings: Settings, path: str | Path, force: bool = False) -> None:
    """Write TOML that loads back equal. A failure leaves an existing file as it was."""
    sections = settings_to_json(settings)
    for name, section in sections.items():
        if isinstance(section, dict):
            sections[name] = {key: "none" if x is None else x for key, x in section.items()}
    with replacing(Path(path), force) as file:
        tomli_w.dump({name: x for name, x in sections.items() if x != {}}, file)


def with_changes(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """A validated copy. Keys are `section.key`; values may be text as users type it."""
    sections = settings_to_json(settings)
    like = {normal_key(name): value for name, value in changes.items()}.get("channel.like")
    if names_recording(like) and not settings.channel.like:
        # It replaces the link so far. Only the keys that come with it override it.
        sections["channel"] = {
            key: value for key, value in sections["channel"].items() if key not in MEASURABLE_KEYS
        }
    for name, value in changes.items():
        section, dot, key = normal_key(name).partition(".")
        if isinstance(value, str):
            value = value.strip()
            value = value[1:-1] if value[:1] + value[-1:] in ('""', "''") else value
        if dot and isinstance(sections.setdefault(section, {}), dict):
            sections[section][key] = value
        else:
            sections[normal_key(name)] = value
    return settings_from_json(sections)


def settings_to_json(settings: Settings) -> dict[str, Any]:
    """Every value in force. [tx] and [rx] hold only what they override."""
    overrides = settings.model_dump(mode="json", include=_OVERRIDES, exclude_unset=True)
    return settings.model_dump(mode="json", exclude=_OVERRIDES) | overrides


def settings_from_json(sections: Mapping[str, Any], folder: Path | None = None) -> Settings:
    """Raises SettingError. Files are looked for in `folder`, else in the working directory."""
    try:
        return Settings.model_validate(sections, context={"folder": folder})
    except ValidationError as error:
        raise SettingError(explain(error, Settings)) from None
