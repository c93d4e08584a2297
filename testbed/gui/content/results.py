"""The figures behind the verdict, and the conditions that they hold for, as text."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from testbed.config.channel import ChannelSettings
from testbed.gui.content import wording
from testbed.gui.content.snapshot import Snapshot, estimator_name
from testbed.gui.content.wording import MISSING, error_rate, number
from testbed.receiver.results.disturbed_text import disturbed_counts
from testbed.receiver.results.wording import counted
from testbed.waveform.kinds import DEFAULT_REFERENCE, reference_names
from testbed.waveform.roles import OTHERS, REFERENCE, ROLES

Results = dict[str, Any]


@dataclass(frozen=True)
class Column:
    share: int
    """Of the width. Its longest text needs as many twelfths of an em."""
    explanation: str
    text_of: Callable[[Results, str], str]
    """From one waveform's statistics and the name of the estimator."""


def _cpe_error(results: Results, estimator: str) -> str:
    keys = ("cpe_mae_rad", "cpe_mae_ci95_rad")
    return wording.milliradians(*(results[key].get(estimator) for key in keys))


def _number(key: str, form: str, unit: str = "") -> Callable[[Results, str], str]:
    return lambda results, _: number(results.get(key), form, unit)


def _bandwidth(results: Results, _: str) -> str:
    bandwidth_hz = results.get("bandwidth_hz")
    return number(bandwidth_hz and bandwidth_hz / 1e6, ".4g", "MHz")


MAIN_COLUMNS = {
    "CPE error": Column(125, "Mean absolute error, with its 95 % interval", _cpe_error),
    "SNR": Column(
        66, "Burst power over the noise in the whole band", _number("snr_db", ".1f", "dB")
    ),
    "EVM": Column(70, "Of the equalised data", _number("evm_db", ".1f", "dB")),
    "BER": Column(62, "Before decoding", lambda x, _: error_rate(x["ber"])),
    "GMI": Column(
        58,
        "Generalised mutual information per data point: what an ideal code could carry",
        _number("gmi_bits", ".2f", "bit"),
    ),
    "Bad CRC": Column(
        66, "Bursts that failed their CRC", lambda x, _: f"{x['bursts'] - x['crc_ok']:,}"
    ),
    "Lost frames": Column(
        82, "Frame numbers that never came, other than in a gap", _number("lost_frames", ",")
    ),
    "Power": Column(86, "Mean power of a burst", _number("power_dbfs", ".1f", "dBFS")),
    "PAPR": Column(58, "Peak over mean power", _number("papr_db", ".1f", "dB")),
    "Payload rate": Column(
        82,
        "Data bits over the symbol's duration, without preamble and header",
        _number("payload_rate_mbps", ".3g", "Mb/s"),
    ),
    "Bandwidth": Column(72, "Occupied: one spacing for each active subcarrier", _bandwidth),
}
"""Those that the layout makes room for."""
COLUMNS = MAIN_COLUMNS | {
    "Net rate": Column(
        76, "Payload over the burst's duration", _number("net_rate_mbps", ".3g", "Mb/s")
    ),
}
FAULTS = {"overflows": "Overflows", "clipped_samples": "Clipped samples", "file_gaps": "Gaps"}


def cells(snapshot: Snapshot, waveform: str) -> dict[str, str]:
    """One row of the table, by heading."""
    results = snapshot.summary.get(waveform, {})
    if not results.get("bursts"):
        return dict.fromkeys(COLUMNS, MISSING)
    row = {heading: x.text_of(results, snapshot.estimator) for heading, x in COLUMNS.items()}
    # Other people's packets have no frame numbers, so nobody knows how many are lost.
    return row | {"Lost frames": MISSING} if waveform == OTHERS else row


def cfo(snapshot: Snapshot) -> str:
    cfo_hz = snapshot.summary.get(snapshot.waveforms[-1], {}).get("cfo_hz")
    return f"CFO {wording.cfo_text(cfo_hz, snapshot.frequency_hz, snapshot.sample_rate_hz)}"


def faults(snapshot: Snapshot) -> dict[str, str]:
    """Those that this source counts, by counter."""
    counts = snapshot.counters
    return {key: f"{name} {counts[key]:,}" for key, name in FAULTS.items() if key in counts}


def disturbed(snapshot: Snapshot) -> str:
    """Empty unless a frame was disturbed."""
    frames = snapshot.summary.get("disturbed", {})
    if not frames.get("frames"):
        return ""
    fate = "left out" if frames["left_out"] else "kept"
    share = f"{frames['frames']:,} of {counted(frames['of_frames'], 'frame')}"
    return f"Disturbed and {fate}: {share}. Bursts by kind: {disturbed_counts(snapshot.summary)}"


def frame_errors(snapshot: Snapshot) -> dict[str, Any]:
    """The second verdict in the form of the first: `winner`, `headline` and `detail`."""
    if answer := snapshot.verdict["frame_errors"]:
        headline, _, detail = answer["text"].partition(": ")
        return {"winner": answer["winner"], "headline": headline, "detail": detail}
    if frames := snapshot.summary.get("frame_errors", {}).get("frames"):
        detail = f"in {counted(frames, 'frame')}"
        return {"winner": None, "headline": "No frame errors", "detail": detail}
    return {"winner": None, "headline": "", "detail": ""}


def differences(snapshot: Snapshot, is_brief: bool = False) -> str:
    """Brief ones have short names, and leave to the table the figures that it has."""
    texts = [difference["text"] for difference in snapshot.verdict["differences"]]
    if not is_brief:
        return " ".join(texts)
    text = " ".join(text.partition(": ")[0].removesuffix(".") + "." for text in texts)
    for role in ROLES:
        text = text.replace(snapshot.names[role], snapshot.short_names[role])
    return text


def caveats(snapshot: Snapshot) -> list[str]:
    return [f"⚠\N{NO-BREAK SPACE}{caveat['text']}" for caveat in snapshot.verdict["caveats"]]


def conditions(snapshot: Snapshot) -> str:
    """What a picture must say in place of the controls."""
    sentences = [f"{(snapshot.source or 'no source').capitalize()}: {snapshot.origin}".strip(": ")]
    if settings := snapshot.settings:
        if snapshot.waveforms != (OTHERS,) and not snapshot.is_empty_file:
            sentences += [_waveform(settings["waveform"]), _reference(snapshot)]
        sentences.append(_receiver(settings["receiver"]))
    if snapshot.source == "simulated":
        sentences.append(_channel(snapshot.settings["channel"]))
    if gains := [(end, x.gain_db) for end, x in snapshot.radios.items() if x.gain_db]:
        sentences.append(
            ", ".join(f"{end.upper()} gain {number(x, 'g', 'dB')}" for end, x in gains)
        )
    return ". ".join(sentences) + "."


def _waveform(waveform: dict[str, Any]) -> str:
    word, generator, numerology = (
        wording.choice_name(waveform.get(key, "paper"))
        for key in ("unique_word", "generator", "numerology")
    )
    pilots = waveform["pilot_indices"]
    parts = [
        f"{waveform['symbols']} symbols of {wording.MODULATIONS[waveform['modulation']]}",
        f"{wording.WORDS.get(word, word)} word",
        f"{generator} generator",
        f"{numerology} numerology",
        pilots and f"{pilots} pilots",
    ]
    return ", ".join(filter(None, parts))


def _reference(snapshot: Snapshot) -> str:
    setting = snapshot.settings["waveform"].get("reference", DEFAULT_REFERENCE)
    precoder = "" if setting in reference_names() else f" ({wording.choice_name(setting)})"
    order = wording.ORDER_NAMES.get(snapshot.order, snapshot.order)
    return f"Reference {snapshot.names[REFERENCE]}{precoder}, order {order}"


def _receiver(receiver: dict[str, Any]) -> str:
    dial, advance = receiver["residual_cfo"], receiver["window_advance"]
    parts = [
        f"Residual CFO {dial if isinstance(dial, str) else number(dial, 'g', 'spacings')}",
        f"corrections {' + '.join(receiver.get('corrections', ['none']))}",
        f"window advance {advance}",
        "blind " * receiver.get("blind", False)
        + f"{estimator_name(receiver.get('detector', 'lmmse'))} detector",
        "disturbed frames kept" * receiver.get("keep_disturbed", False),
    ]
    return ", ".join(filter(None, parts))


def _channel(channel: dict[str, Any]) -> str:
    """The SNR and whatever differs from the defaults, under the names of the settings."""
    usual = ChannelSettings().model_dump(mode="json")
    impairments = [
        "measured responses" if key == "responses" else f"{key} {_setting(value)}"
        for key, value in channel.items()
        if key == "snr_db" or (value != usual.get(key) and key not in ("seed", "lossless"))
    ]
    return f"Channel: {', '.join(impairments)}"


def _setting(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, list):
        return " ".join(f"{tone['level_dbc']:g}@{tone['frequency_hz']:g}" for tone in value)
    return number(value, ".7g") if isinstance(value, int | float) else str(value)
