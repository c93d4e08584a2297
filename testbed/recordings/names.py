"""The two files of a SigMF recording."""

from pathlib import Path

META_SUFFIX, DATA_SUFFIX, ARCHIVE_SUFFIX = ".sigmf-meta", ".sigmf-data", ".sigmf"


def sigmf_stem(name: str) -> str:
    """The name without a SigMF extension. Other dots belong to the stem."""
    for suffix in (META_SUFFIX, DATA_SUFFIX, ARCHIVE_SUFFIX):
        if name.lower().endswith(suffix):
            return name[: -len(suffix)]
    return name


def sigmf_paths(path: str | Path) -> tuple[Path, Path]:
    """The metadata and the data file, from the name of either or from their stem."""
    stem = sigmf_stem(str(Path(path).expanduser()))
    return Path(stem + META_SUFFIX), Path(stem + DATA_SUFFIX)
