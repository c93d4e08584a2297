"""The link's figures, as the rows of a table. docs/link.md defines each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from testbed.gui.content.snapshot import Snapshot
from testbed.gui.content.wording import MISSING, number
from testbed.receiver.results.unexplained import above_idle_db
from testbed.receiver.results.wording import counted

TITLE = "Link figures"
NOT_SEEN, CORRECTED, LEFT_IN = "not seen", "corrected", "left in"
MOST_TONES = 6


@dataclass(frozen=True)
class Figure:
    name: str
    value: float | None
    unit: str
    explanation: str
    fate: str = LEFT_IN
    """What the receiver does about it. Empty where there is no value."""
    form: str = ".1f"
    without_value: str = NOT_SEEN

    @property
    def text(self) -> str:
        return (
            self.without_value if self.value is None else number(self.value, self.form, self.unit)
        )


def basis(snapshot: Snapshot) -> str:
    bursts = snapshot.link.get("bursts")
    return f"before correction, {counted(bursts, 'burst')}" if bursts else "no burst measured"


def figures(snapshot: Snapshot) -> list[Figure]:
    """Nothing is called “not seen” unless there were bursts in which to look for it."""
    link = snapshot.link
    rows = [*_flaws(link), *_tones(link), *_amplifier(snapshot), *_channel(snapshot)]
    if not link.get("response"):
        rows = [replace(row, without_value=MISSING) for row in rows]
    return [replace(row, fate="") if row.value is None else row for row in rows]


def _fate(link: dict[str, Any], correction: str) -> str:
    return CORRECTED if correction in link.get("corrections", ()) else LEFT_IN


def _flaws(link: dict[str, Any]) -> Iterator[Figure]:
    apart = "It is told from the other end's only with a CFO of some kHz, or in multipath."
    for name, key, explanation in (
        ("IQ image, both ends", "image_db", "The power of the mirror image against the signal."),
        ("TX image", "tx_image_db", f"The transmitter's part of the image. {apart}"),
        ("RX image", "rx_image_db", f"The receiver's part of the image. {apart}"),
    ):
        yield Figure(name, link.get(key), "dB", explanation, _fate(link, "image"))
    if (shaped_db := link.get("shaped_image_db")) is not None:
        explanation = "The part of the image that depends on frequency, as when Q is late."
        yield Figure("Uneven image", shaped_db, "dB", explanation, _fate(link, "image"))
    yield Figure(
        "Carrier leakage",
        link.get("carrier_leakage_dbc"),
        "dBc",
        "The transmitter's carrier. Without a CFO it cannot be told from the receiver's DC.",
        _fate(link, "leakage"),
    )


def _tones(link: dict[str, Any]) -> Iterator[Figure]:
    explanation = "Steady tones, strongest first, by their distance from the receiver's centre."
    if not link.get("tones"):
        yield Figure("Tones", None, "dBc", explanation)
    for tone in link.get("tones", [])[:MOST_TONES]:
        name = f"Tone, {number(tone['frequency_hz'] / 1e6, '+.3f', 'MHz')}"
        fate = _fate(link, "tones")
        if fate == CORRECTED and tone["level_dbc"] == link["tone_on_pilot_dbc"]:
            fate = "left in UW"
        yield Figure(name, tone["level_dbc"], "dBc", explanation, fate)


def _amplifier(snapshot: Snapshot) -> Iterator[Figure]:
    link = snapshot.link
    for name in snapshot.waveforms:
        yield Figure(
            f"Distortion, {snapshot.short_names[name]}",
            (link.get("distortion_db") or {}).get(name),
            "dB",
            "The power in the band that a compressing amplifier explains, against the signal.",
        )
    yield Figure(
        "Clipped samples",
        100 * link.get("clipped_share", 0) or None,
        "%",
        "Counted at full scale, or found as values piled up at one limit.",
        form=".2g",
    )


def _channel(snapshot: Snapshot) -> Iterator[Figure]:
    link, reference = snapshot.link, snapshot.summary.get(snapshot.waveforms[-1], {})
    is_auto = snapshot.settings.get("receiver", {}).get("window_advance") == "auto"
    yield Figure(
        "Phase noise",
        link.get("phase_noise_deg"),
        "° rms",
        "Of both ends, over about 15 symbols. Slower wander counts as CFO.",
        "tracked",
        ".2f",
    )
    yield Figure(
        "Clock offset",
        reference.get("sampling_offset_ppm"),
        "ppm",
        "Between the two sample clocks: the mean of the bursts' estimates, however noisy.",
        CORRECTED,
    )
    yield Figure(
        "Delay spread",
        link.get("delay_spread_ns"),
        "ns",
        "Rms, with the radios' filters.",
        "equalised",
    )
    yield Figure(
        "Flatness",
        link.get("flatness_db"),
        "dB",
        "Peak to peak of the mean power response.",
        "equalised",
        ".2f",
    )
    yield Figure(
        "Symbol interference",
        link.get("intersymbol_db"),
        "dB",
        "What a response longer than the guard puts on the pilots, against a subcarrier.",
    )
    if (movement_db := link.get("movement_db")) is not None:
        is_tracked = snapshot.settings.get("receiver", {}).get("track_channel", True)
        explanation = "How far the channel moves within a burst, against the signal."
        yield Figure(
            "Movement", movement_db, "dB", explanation, "tracked" if is_tracked else LEFT_IN
        )
    if above_db := above_idle_db(link):
        explanation = "What the receiver's model leaves, against the noise between bursts."
        yield Figure("Residual over idle", max(above_db.values()), "dB", explanation, "")
    yield Figure(
        "Window advance",
        link.get("window_advance"),
        "samples",
        "By how much the DFT window precedes the first path: the mean over both waveforms.",
        "auto" if is_auto else "fixed",
    )
