"""Files that settings name."""

from pathlib import Path

from pydantic import ValidationInfo


def locate(name: str, info: ValidationInfo) -> Path | None:
    """The absolute path of a file, also when named with backslashes. None if there is none."""
    folder = (info.context or {}).get("folder") or Path()
    for spelling in (name, name.replace("\\", "/")):
        try:
            path = folder / Path(spelling).expanduser()
            if path.is_file():
                return path.resolve()
        except (OSError, RuntimeError):  # a name that is too long, or an unknown ~user
            continue
    return None
