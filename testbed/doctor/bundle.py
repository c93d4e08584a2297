"""One archive for a bug report. It holds the files named here and nothing else, so no keys."""

import io
import json
import platform
import sys
import tarfile
import time
import zipfile
from collections.abc import Sequence
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import IO, Any

from testbed import __version__
from testbed.config import Settings, save_settings, with_changes
from testbed.datafiles.output import check_writable, replacing
from testbed.doctor.installation import Check, report_lines
from testbed.doctor.link import MESSAGES_FILE, SUMMARY_FILE
from testbed.errors import UserError
from testbed.live.receive.excerpt import RECORDING_NAME
from testbed.radios.trace import CALLS_FILE

BUNDLE_VERSION = 1
_LISTING_FILE = "contents.txt"
_TAR_MODES = {".tar": "w", ".tar.gz": "w:gz", ".tgz": "w:gz"}
_CONTENTS = {
    "report.txt": "what doctor printed",
    "report.json": "the same, for programs",
    "versions.json": "of uwofdm, Python, the system, the drivers and every installed package",
    "settings.toml": "all settings of the link test",
    "radios.json": "the values that the radios read back",
    SUMMARY_FILE: "the link's figures: the whole summary of the link test",
    MESSAGES_FILE: "what the link test and the drivers printed",
    CALLS_FILE: "the calls into the drivers, with their answers",
    f"{RECORDING_NAME}.sigmf-meta": "describes the recording",
    f"{RECORDING_NAME}.sigmf-data": "the last samples received, whoever sent them",
}


def check_bundle_path(path: Path, force: bool) -> None:
    if not path.name.lower().endswith((".zip", *_TAR_MODES)) and path.suffix:
        raise UserError(f"Cannot tell what kind of archive {path} is: end it in .zip or .tar.gz.")
    check_writable(path, force)


def write_bundle(
    path: Path, evidence: Path, checks: Sequence[Check], settings: Settings | None, force: bool
) -> list[str]:
    """From the folder that the link test has filled. Returns the lines of its listing."""
    (evidence / "report.txt").write_text("\n".join([*report_lines(checks), ""]), encoding="utf-8")
    _write_json(evidence / "report.json", checks=[asdict(check) for check in checks])
    _write_json(evidence / "versions.json", **_versions(checks))
    if settings is not None:
        save_settings(with_changes(settings, {"live.keys": None}), evidence / "settings.toml", True)
    if (evidence / SUMMARY_FILE).exists():
        radios = json.loads((evidence / SUMMARY_FILE).read_bytes())["radios"]
        _write_json(evidence / "radios.json", **radios)
    files = {
        name: (evidence / name).read_bytes() for name in _CONTENTS if (evidence / name).exists()
    }
    listing = [f"{name:<21} {len(files[name]):>10,} bytes  {_CONTENTS[name]}" for name in files]
    if absent := [name for name in _CONTENTS if name not in files]:
        listing.append(f"Not made by this check: {', '.join(absent)}.")
    listing.append("It holds no keys. Serial numbers, addresses and file paths are in it.")
    heading = f"A bug report bundle of uwofdm {__version__}, format {BUNDLE_VERSION}."
    with replacing(path, force) as file:
        _pack(file, path.name, {_LISTING_FILE: "\n".join([heading, *listing, ""]).encode()} | files)
    return listing


def _write_json(path: Path, **content: Any) -> None:
    path.write_text(json.dumps({"version": BUNDLE_VERSION} | content, indent=2), encoding="utf-8")


def _versions(checks: Sequence[Check]) -> dict[str, Any]:
    packages = {found.metadata["Name"]: found.version for found in metadata.distributions()}
    return {
        "uwofdm": __version__,
        "python": sys.version,
        "system": platform.platform(),
        "drivers": {one.name: one.detail for one in checks if one.name in ("libiio", "SoapySDR")},
        "packages": {name: packages[name] for name in sorted(filter(None, packages))},
    }


def _pack(file: IO[bytes], name: str, members: dict[str, bytes]) -> None:
    mode: Any = next((_TAR_MODES[end] for end in _TAR_MODES if name.lower().endswith(end)), None)
    if mode is None:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for member, content in members.items():
                archive.writestr(member, content)
        return
    with tarfile.open(fileobj=file, mode=mode) as tar:
        for member, content in members.items():
            entry = tarfile.TarInfo(member)
            entry.size, entry.mtime = len(content), int(time.time())
            tar.addfile(entry, io.BytesIO(content))
