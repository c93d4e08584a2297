"""Files that settings name."""

from pathlib import Path

from pydantic import ValidationInfo


def settings_folder(info: ValidationInfo) -> Path | None:
    """The folder of the settings file being loaded, if there is one."""
    return (info.context or {}).get("folder")


def locate(name: str, info: ValidationInfo) -> Path | None:
    """The absolute path of a file, also when named with backslashes. None if there is none."""
    for spelling in (name, name.replace("\\", "/")):
        try:
            path = (settings_folder(info) or Path()) / Path(spelling).expanduser()
            if path.is_file():
                return path.resolve()
        except (OSError, RuntimeError):  # a name that is too long, or an unknown ~user
            continue
    return None
