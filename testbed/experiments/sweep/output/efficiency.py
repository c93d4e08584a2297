"""The GMI in bit/s/Hz, in which waveforms with unequal numbers of data points compare."""

from testbed.errors import UserError
from testbed.experiments.sweep.output.variants import variants
from testbed.experiments.sweep.plan import Json
from testbed.waveform import FrameFormat
from testbed.waveform.roles import ROLES, Role

_NUMEROLOGY = "waveform.numerology"


def _points_per_s_hz(frame_format: FrameFormat, role: Role) -> float:
    """Of the payload, in a band of one spacing for each active subcarrier."""
    scheme = frame_format.waveform(role).scheme(frame_format)
    band = len(scheme.numerology.active_bins) / scheme.numerology.dft_size
    return scheme.points / scheme.stride / band


def points_with_efficiency(summary: Json) -> list[Json]:
    """With `gmi_bits_per_s_hz` where the settings say what was sent, and can still be read."""
    points: list[Json] = summary["points"]
    if summary["source"] == "recording":
        return points
    try:
        found = variants(summary, lambda key: key == _NUMEROLOGY, len(points))
    except UserError:
        return points
    formats = {x.values.get(_NUMEROLOGY): x.settings.waveform.frame_format() for x in found}

    def extended(point: Json, role: Role) -> Json:
        own: Json = point[role]
        if own.get("gmi_bits") is None:
            return own
        frame_format = formats.get(None) or formats[point["values"][_NUMEROLOGY]]
        return own | {"gmi_bits_per_s_hz": own["gmi_bits"] * _points_per_s_hz(frame_format, role)}

    return [point | {role: extended(point, role) for role in ROLES} for point in points]
