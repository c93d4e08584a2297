"""A SigMF recording that opens whenever its writing stops."""

import os
import platform
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from testbed import __version__
from testbed.arrays import Array
from testbed.datafiles.output import check_writable, unused_name, writing
from testbed.errors import UserError
from testbed.recordings.growing_metadata import (
    RECORDING_VERSION,
    GrowingMetadata,
    Json,
    twin_paths,
    write_at,
)
from testbed.recordings.names import DATA_SUFFIX, sigmf_paths, sigmf_stem
from testbed.waveform.frame_format import FRAME_VERSION

SAMPLE_TYPE = np.dtype("<c8")


def check_recording_path(path: str | Path, force: bool = False) -> None:
    """Raise the UserError that starting a recording there would raise."""
    if str(path).endswith(("/", os.sep)) or sigmf_stem(Path(path).name) in ("", ".."):
        raise UserError(f"{path} is a folder: give the recording a name, as in {Path(path)}/run1.")
    for file in sigmf_paths(path):
        check_writable(file, force)


def timestamp(seconds: float | None = None) -> str:
    moment = (
        datetime.now(timezone.utc)
        if seconds is None
        else datetime.fromtimestamp(seconds, timezone.utc)
    )
    return moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ")


@dataclass
class Batch:
    """Samples, the captures that begin among them, and annotations of these or earlier ones."""

    samples: list[Array] = field(default_factory=list)
    captures: list[Json] = field(default_factory=list)
    annotations: list[Json] = field(default_factory=list)


def _status(state: str, lost_samples: int = 0, error: str | None = None) -> Json:
    # As ASCII, so that the status has a known greatest length.
    reason = error and error.encode("ascii", "replace").decode()[:120]
    return {"state": state, "lost_samples": lost_samples, "error": reason}


class SigmfWriter:
    """Captures reach the disk before their samples and annotations after theirs.

    So no sample is ever taken for part of the wrong capture, and no annotation lacks its samples.
    An earlier recording has `.earlier` in its name until this one is safely closed.
    """

    def __init__(self, path: str | Path, global_fields: Json, force: bool = False) -> None:
        check_recording_path(path, force)
        self.path, data_path = sigmf_paths(path)
        self.samples = 0
        self._waiting: list[Json] = []
        self._lost_samples = 0
        self._data_failed = self._metadata_failed = False
        self._files: tuple[Path, ...] = (self.path, data_path)
        aside = sigmf_paths(unused_name(self.path, "earlier", (DATA_SUFFIX,)))
        self.earlier = {x: y for x, y in zip(self._files, aside, strict=True) if os.path.lexists(x)}
        """Where the files that were in the way are now."""
        with writing(self.path):
            for old, moved in self.earlier.items():
                old.replace(moved)
            try:
                for twin in twin_paths(self.path):
                    twin.unlink(missing_ok=True)
                with ExitStack() as opened:
                    self._data = opened.enter_context(data_path.open("xb", buffering=0))
                    fields = _common_fields() | global_fields
                    self._metadata = GrowingMetadata(self.path, fields, _status("open"))
                    opened.pop_all()
            except BaseException:
                self.discard()
                raise

    def discard(self) -> None:
        """Remove the recording, which must be closed, and put any earlier one back."""
        for new in (*self._files, *twin_paths(self.path)):
            new.unlink(missing_ok=True)
        for old, moved in self.earlier.items():
            moved.replace(old)
        self.earlier, self._files = {}, ()

    def write(self, batch: Batch) -> None:
        """Raises OSError, after which only `close` may be called."""
        self._append(batch.captures, self._waiting)
        self._waiting = batch.annotations
        self._write_samples(batch.samples)

    def _append(self, captures: list[Json], annotations: list[Json]) -> None:
        if captures or annotations:
            self._metadata_failed = True
            self._metadata.append(captures, annotations)
            self._metadata_failed = False

    def _write_samples(self, pieces: Iterable[Array]) -> None:
        try:
            for piece in pieces:
                content = np.ascontiguousarray(piece, SAMPLE_TYPE).view(np.uint8).data
                write_at(self._data, content, self.samples * SAMPLE_TYPE.itemsize)
                self.samples += len(piece)
        except OSError:
            self._data_failed = True
            self.samples = os.fstat(self._data.fileno()).st_size // SAMPLE_TYPE.itemsize
            self._data.truncate(self.samples * SAMPLE_TYPE.itemsize)
            raise

    def note_loss(self, lost_samples: int) -> None:
        if lost_samples != self._lost_samples:
            self._lost_samples = lost_samples
            self._metadata.set_status(_status("open", lost_samples))

    def close(self, lost_samples: int = 0, error: str | None = None) -> None:
        """Raises OSError if the disk fails only now; the recording then says so itself."""
        try:
            with self._data:
                self._append_last_annotations()
                os.fsync(self._data.fileno())
        except OSError as failure:
            error = error or failure.strerror
            raise
        finally:
            status = _status("failed" if error else "complete", lost_samples, error)
            self._metadata.close(status, self.samples if self._data_failed else None)
            if error and not self.samples:
                self.discard()
            elif not error:
                while self.earlier:
                    self.earlier.popitem()[1].unlink(missing_ok=True)

    def _append_last_annotations(self) -> None:
        if self._data_failed:
            whole = [
                annotation
                for annotation in self._waiting
                if annotation["core:sample_start"] + annotation["core:sample_count"] <= self.samples
            ]
            with suppress(OSError):
                self._append([], whole)
        elif not self._metadata_failed:
            self._append([], self._waiting)


def _common_fields() -> Json:
    return {
        "core:version": "1.2.0",
        "core:datatype": "cf32_le",
        "core:recorder": f"uwofdm-testbed {__version__}",
        "core:extensions": [{"name": "uwofdm", "version": "1.0.0", "optional": True}],
        "uwofdm:version": RECORDING_VERSION,
        "uwofdm:versions": {
            "uwofdm-testbed": __version__,
            "frame": FRAME_VERSION,
            "python": platform.python_version(),
            "numpy": np.__version__,
        },
    }
