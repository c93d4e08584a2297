"""Writing in the background, so that the disk never holds up the receiver."""

import logging
import threading

from testbed.arrays import Array
from testbed.recordings.growing_metadata import Json
from testbed.recordings.recorder.sigmf_writer import Batch, SigmfWriter

log = logging.getLogger(__name__)

QUEUE_BYTES = 96 * 2**20
_BATCH_INTERVAL_S = 0.05


class WriterThread:
    """A bounded queue in front of a SigmfWriter, which counts every sample that it loses."""

    def __init__(self, writer: SigmfWriter) -> None:
        self.writer = writer
        self.error: str | None = None
        self._batch = Batch()
        self._queued_bytes = self._accepted = self._refused = 0
        self._closing = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    @property
    def lost_samples(self) -> int:
        return self._refused + (self._accepted - self.writer.samples if self.error else 0)

    def put_samples(self, samples: Array, capture: Json | None, wait: bool) -> bool:
        """False if they are lost. The capture, if any, begins with them."""

        def has_room() -> bool:
            return not self._queued_bytes or self._queued_bytes + samples.nbytes <= QUEUE_BYTES

        with self._changed:
            if wait and not has_room():
                self._changed.notify_all()
                self._changed.wait_for(lambda: self.error or has_room())
            if self.error or not has_room():
                self._refused += len(samples)
                return False
            self._batch.samples.append(samples)
            self._batch.captures += [capture] if capture else []
            self._queued_bytes += samples.nbytes
            self._accepted += len(samples)
            return True

    def put_metadata(self, captures: list[Json], annotations: list[Json]) -> None:
        with self._changed:
            if not self.error:
                self._batch.captures += captures
                self._batch.annotations += annotations

    def _run(self) -> None:
        closing = False
        while not closing and not self.error:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._closing or self._queued_bytes > QUEUE_BYTES / 8, _BATCH_INTERVAL_S
                )
                batch, self._batch, closing = self._batch, Batch(), self._closing
            try:
                self.writer.note_loss(self._refused)
                self.writer.write(batch)
            except Exception as failure:  # Whatever it is, the receiver must not wait for ever.
                self.fail(failure)
            with self._changed:
                self._queued_bytes -= sum(piece.nbytes for piece in batch.samples)
                self._changed.notify_all()

    def fail(self, cause: Exception | str) -> None:
        with self._changed:
            if self.error:
                return
            self.error = getattr(cause, "strerror", None) or str(cause)
            self._batch = Batch()
            self._changed.notify_all()
        kept = "What was written until then can be opened."
        log.error(
            "Recording to %s has stopped: %s. %s",
            self.writer.path,
            self.error,
            kept if self.writer.samples else "Nothing was recorded.",
        )

    def close(self, error: str | None = None) -> None:
        """Write what is queued and finish the files."""
        with self._changed:
            if self._closing:
                return
            self._closing = True
            self._changed.notify_all()
        self._thread.join()
        if error:
            self.fail(error)
        try:
            self.writer.close(self.lost_samples, self.error)
        except OSError as failure:
            self.fail(failure)
        if earlier := self.writer.earlier.get(self.writer.path):
            log.warning("The recording that this one was to replace is kept as %s.", earlier)
