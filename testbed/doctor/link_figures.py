"""A summary's `link` in words, for `doctor` and the terminal's tables."""

from typing import Any, NamedTuple

from testbed.receiver.results.unexplained import above_idle_db
from testbed.receiver.results.wording import Json, burst_names

_MOST_TONES = 4
_LEAST_ABOVE_DB = 1.0


class Figure(NamedTuple):
    label: str
    value: str | None
    """None where it cannot be told from noise."""


def link_figures(link: dict[str, Any] | None, summary: Json | None = None) -> list[Figure]:
    """Empty if no burst could measure the link. The `summary` names the waveforms."""
    if not link or not link["bursts"]:
        return []
    titles = burst_names(summary or {}, {}, "short_title")

    def figure(label: str, key: str, form: str) -> Figure:
        return Figure(label, None if link[key] is None else form.format(link[key]))

    def optional(label: str, key: str, form: str) -> list[Figure]:
        """Most links lack these, and so do the results of earlier releases."""
        return [] if link.get(key) is None else [figure(label, key, form)]

    residual = ", ".join(
        f"{titles[name]} {x:.1f} dB"
        for name, x in above_idle_db(link).items()
        if x > _LEAST_ABOVE_DB
    )
    images = [figure(f"{x.upper()} image", f"{x}_image_db", "{:.1f} dB") for x in ("tx", "rx")]
    images = [image for image in images if image.value]
    if not images or link["image_db"] is not None:
        images.insert(0, figure("IQ image", "image_db", "{:.1f} dB"))
    distortion = [
        f"{titles[name]} {level_db:.1f} dB"
        for name, level_db in (link["distortion_db"] or {}).items()
        if level_db is not None
    ]
    return [
        *images,
        *optional("uneven image", "shaped_image_db", "{:.1f} dB depends on frequency"),
        figure("carrier leakage", "carrier_leakage_dbc", "{:.1f} dBc"),
        Figure("tones", _tones(link["tones"] or [])),
        figure("phase noise", "phase_noise_deg", "{:.2f}° rms"),
        Figure("distortion", ", ".join(distortion) or None),
        figure("delay spread", "delay_spread_ns", "{:.0f} ns"),
        figure("flatness", "flatness_db", "{:.2f} dB"),
        *optional("movement", "movement_db", "{:.1f} dB within a burst"),
        *([Figure("residual", f"{residual} above the idle noise")] if residual else []),
    ]


def _tones(tones: list[dict[str, float]]) -> str | None:
    strongest = sorted(tones, key=lambda tone: -tone["level_dbc"])[:_MOST_TONES]
    texts = [f"{x['level_dbc']:.1f} dBc at {x['frequency_hz'] / 1e6:+.3f} MHz" for x in strongest]
    more = [f"{len(tones) - _MOST_TONES} more"] * (len(tones) > _MOST_TONES)
    return ", ".join(texts + more) or None


def unseen_flaws(figures: list[Figure]) -> str:
    labels = ", ".join(figure.label for figure in figures if figure.value is None)
    return labels and f"not told from noise: {labels}"


def corrections_made(link: dict[str, Any]) -> str:
    return f"corrections: {', '.join(link['corrections']) or 'none'}"
