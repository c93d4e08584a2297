"""Clean frames as a SigMF recording."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from testbed.config import Settings
from testbed.datafiles.output import writing
from testbed.recordings.recorder.sigmf_writer import Batch, SigmfWriter, timestamp
from testbed.recordings.stored_settings import settings_to_store
from testbed.transfer import FrameSource, PayloadFile
from testbed.waveform.kinds import reference_for, subject

_BATCH_SAMPLES = 2**21


def generate_recording(
    path: str | Path,
    settings: Settings,
    frames: int,
    force: bool = False,
    progress: Callable[[int], object] | None = None,
    payload: PayloadFile | None = None,
) -> tuple[Path, int]:
    """Write frames 0 to `frames` - 1. Returns the metadata file and the count of samples."""
    with closing(FrameSource(settings.waveform, payload)) as source:
        return _write_frames(path, settings, source, frames, force, progress)


def _write_frames(
    path: str | Path,
    settings: Settings,
    source: FrameSource,
    frames: int,
    force: bool,
    progress: Callable[[int], object] | None,
) -> tuple[Path, int]:
    radio = settings.radio_for("tx")
    titles = " and ".join(x.title for x in (subject(), reference_for(settings.waveform.reference)))
    fields = {
        "core:sample_rate": radio.sample_rate,
        "core:description": f"Simulated, no radio: clean {titles} bursts",
        "uwofdm:origin": "generate",
        "uwofdm:simulated": True,
        "uwofdm:settings": {"waveform": settings_to_store(settings)["waveform"]},
    }
    capture = {
        "core:sample_start": 0,
        "core:frequency": radio.frequency,
        "core:datetime": timestamp(),
    }
    writer, batch, position = SigmfWriter(path, fields, force), Batch(captures=[capture]), 0
    error: str | None = "interrupted"
    with writing(writer.path):
        try:
            for number in range(frames):
                frame = source.next_frame()
                batch.samples.append(frame.samples)
                batch.annotations += [
                    {
                        "core:sample_start": position + int(burst.start),
                        "core:sample_count": int(burst.stop - burst.start),
                        "core:label": label,
                        "uwofdm:frame": frame.number,
                    }
                    for label, burst in frame.bursts.items()
                ]
                position += len(frame.samples)
                if position - writer.samples >= _BATCH_SAMPLES or number == frames - 1:
                    writer.write(batch)
                    batch = Batch()
                    if progress:
                        progress(number + 1)
            error = None
        except OSError as failure:
            error = failure.strerror
            raise
        finally:
            try:
                writer.close(error=error)
            finally:
                if writer.earlier:  # It is worth more than a part of the new one.
                    writer.discard()
    return writer.path, writer.samples
