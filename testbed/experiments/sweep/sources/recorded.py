"""One point on a recording."""

from testbed.config import Settings, with_changes
from testbed.experiments.sweep.plan import RecordingSource
from testbed.experiments.sweep.sources.census import Census
from testbed.experiments.sweep.statistics.tally import Tally
from testbed.recordings import Analysis, open_recording


def analyse_point(
    settings: Settings, source: RecordingSource, frames: int | None, errors: int | None
) -> Tally:
    def adjust(recorded: Settings) -> Settings:
        own = recorded.waveform.embedded_values() | settings.waveform.embedded_values()
        return with_changes(settings, {f"waveform.{key}": x for key, x in own.items()})

    analysis = Analysis(open_recording(source.path, source.options), adjust, keep_detail=True)
    tally = Tally()
    tally.order = settings.waveform.order  # until a header names it
    census = Census(tally, frames, errors)
    for records in analysis.batches():
        if analysis.gaps > tally.gaps["recorded"]:
            tally.gaps["recorded"] = analysis.gaps
            census.gap()
        for record in records:
            census.add(record)
        tally.samples = analysis.summary.samples
        if census.is_complete:
            break
    tally.notes = list(analysis.burst_notes)
    if analysis.changes:
        tally.notes.append(
            "The recording spans a change of settings: narrow it with --start and --duration."
        )
    tally.settle()
    return tally
