"""What a sweep's waveforms cost in an amplifier: PAPR, back-off, and the gain net of that."""

import logging
from collections.abc import Sequence

import numpy as np

from testbed.channel.oversampling import OVERSAMPLING
from testbed.config import Settings
from testbed.errors import UserError
from testbed.experiments.envelope import SYMBOLS, Envelope, payload_envelope
from testbed.experiments.sweep.output.naming import Names
from testbed.experiments.sweep.output.variants import Variant, has_amplifier, variants
from testbed.experiments.sweep.plan import Json
from testbed.experiments.sweep.simulation import gains_db
from testbed.experiments.sweep.statistics.targets import MEASURES, snr_key
from testbed.waveform.roles import REFERENCE, ROLES, SUBJECT, Role

log = logging.getLogger(__name__)

DEFAULT_DISTORTION_DB = -25.0
"""The EVM that 802.11a allows a transmitter at its highest rate."""
PAPR_PROBABILITY = 1e-3
MAX_SETUPS = 60
_NEGLIGIBLE_DISTORTION_DB = -60.0
_LEVELS_DB = np.arange(301) / 10
_SHAPE_NO_SYMBOL = ("symbols", "gap_samples", "level_dbfs", "order")


def amplifier_results(summary: Json) -> Json:
    """`papr` and `amplifier`, which a recording lacks, and the `gains` with their net gains.

    Those that the summary has are kept, as the files that its settings name may be gone.
    """
    found = {key: summary.get(key) or [] for key in ("papr", "amplifier")}
    if summary["source"] != "recording" and not found["amplifier"]:
        try:
            setups = variants(summary, lambda key: _matters(summary, key), MAX_SETUPS)
            found["papr"] = _papr_curves(setups, Names(summary))
            found["amplifier"] = [_backoffs(summary, setup) for setup in setups]
        except UserError as error:
            log.warning("PAPR and back-off cannot be computed: %s", error)
    gains = [gain | _net_gain(summary, gain, found["amplifier"]) for gain in summary["gains"]]
    return {"gains": gains} | found


def _matters(summary: Json, key: str) -> bool:
    section, _, name = key.partition(".")
    if name == "tx_gain_db":
        return has_amplifier(summary) and key != snr_key(summary["vary"])
    return name not in _SHAPE_NO_SYMBOL if section == "waveform" else name.startswith("amplifier")


def _envelope(settings: Settings, role: Role) -> Envelope:
    return payload_envelope(settings.waveform.frame_format(), role)


def _papr_curves(setups: Sequence[Variant], names: Names) -> list[Json]:
    """One for each distinct waveform, with the values that set it apart from its role's others."""
    curves = []
    for role in ROLES:
        alike: dict[tuple[Envelope, str], list[Json]] = {}
        for values, settings in setups:
            alike.setdefault((_envelope(settings, role), names.of(values, role)), []).append(values)
        for (envelope, _), (first, *rest) in alike.items():
            own = {key: x for key, x in first.items() if all(other[key] == x for other in rest)}
            ccdf = np.trim_zeros(envelope.ccdf(_LEVELS_DB), "b")
            curves.append(
                {"values": own, "waveform": role, **names.both(first, role)}
                | {"symbols": SYMBOLS, "oversampling": OVERSAMPLING}
                | {"papr_db": _LEVELS_DB[: len(ccdf)].tolist(), "ccdf": ccdf.tolist()}
            )
    return curves


def _channel_distortion_db(summary: Json, settings: Settings) -> float | None:
    """What the channel's amplifier does to the reference, at the highest TX gain of a curve."""
    backoff_db = settings.channel.amplifier_backoff_db
    if summary["source"] != "simulation" or backoff_db is None:
        return None
    along, gain_db = snr_key(summary["vary"]), gains_db(settings)[0]
    if along and along.endswith("tx_gain_db"):
        gain_db = max(x or 0 for x in summary["vary"][along])
    reference = _envelope(settings, REFERENCE)
    drive = reference.drive(backoff_db - gain_db, settings.channel.amplifier_smoothness)
    return drive.distortion_db if drive.distortion_db > _NEGLIGIBLE_DISTORTION_DB else None


def _backoffs(summary: Json, setup: Variant) -> Json:
    values, settings = setup
    own_db, smoothness = (
        _channel_distortion_db(summary, settings),
        settings.channel.amplifier_smoothness,
    )
    distortion_db = DEFAULT_DISTORTION_DB if own_db is None else own_db
    result: Json = {"values": values, "model": "rapp", "smoothness": smoothness}
    result |= {"distortion_db": distortion_db, "channel_compresses": own_db is not None}
    for role in ROLES:
        envelope = _envelope(settings, role)
        drive = envelope.drive_for(distortion_db, smoothness)
        result[role] = Names(summary).both(values, role) | {
            "papr_1e-3_db": envelope.papr_db_at(PAPR_PROBABILITY),
            "input_backoff_db": drive and drive.input_backoff_db,
            "output_backoff_db": drive and drive.output_backoff_db,
        }
    own, theirs = (result[role]["output_backoff_db"] for role in (SUBJECT, REFERENCE))
    return result | {"backoff_gain_db": None if None in (own, theirs) else theirs - own}


def _is_part(values: Json, whole: Json) -> bool:
    return all(whole[key] == x for key, x in values.items())


def _net_gain(summary: Json, gain: Json, setups: Sequence[Json]) -> Json:
    """Eb/N0 and output back-off both refer to the payload's own mean power, so they add.

    Their sum is the saturation power that a waveform needs for each bit per second.
    """
    setup = next((x for x in setups if _is_part(x["values"], gain["values"])), {})
    backoff_db, net_db, ci95, note = setup.get("backoff_gain_db"), None, None, None
    if gain["gain_db"] is None or not setups:
        pass
    elif not setup:
        note = f"No net gain: back-offs are computed for the first {MAX_SETUPS} set-ups."
    elif setup["channel_compresses"]:
        note = (
            "No net gain: the channel's amplifier compresses, so its cost is in the gain already. "
            "Sweep with channel.amplifier_backoff_db=off for one."
        )
    elif summary["source"] == "radio" and _shows_distortion(summary, gain):
        note = "No net gain: the link shows distortion, so its cost is in the gain already."
    elif backoff_db is not None:
        net_db = gain["gain_db"] + backoff_db
        ci95 = gain["gain_db_ci95"] and [end + backoff_db for end in gain["gain_db_ci95"]]
    return {
        **{role: gain[role] | Names(summary).both(gain["values"], role) for role in ROLES},
        "backoff_gain_db": backoff_db,
        "net_gain_db": net_db,
        "net_gain_db_ci95": ci95,
        "net_gain_note": note,
        "amplifier": {key: x for key, x in setup.items() if key != "values"} or None,
    }


def _shows_distortion(summary: Json, gain: Json) -> bool:
    """At a point up to the first past the crossing. Those beyond have no part in the gain."""
    measure = MEASURES[gain["measure"]].ebn0
    curve = [point for point in summary["points"] if _is_part(gain["values"], point["values"])]
    for role in ROLES:
        measured = (point for point in curve if point[role][measure] is not None)
        for point in sorted(measured, key=lambda x: x[role][measure]):
            if ((point.get("link") or {}).get("distortion_db") or {}).get(role) is not None:
                return True
            if point[role][measure] >= gain[role]["ebn0_db"]:
                break
    return False
