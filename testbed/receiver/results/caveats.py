"""What could make a verdict wrong, each with its code and its remedy."""

import math
from collections.abc import Iterator

from testbed.receiver.options import CORRECTIONS
from testbed.receiver.results.unexplained import PER_NOISE, SHARE, doubt
from testbed.receiver.results.wording import Json, as_power, number, titles
from testbed.waveform.roles import REFERENCE, ROLES, SUBJECT

MIN_FRAMES = 10
"""Errors under fading are skewed, so an interval from fewer frames is too narrow."""
# A flaw that follows the signal is alike in all symbols and may add twice what noise does to a mean
# square error, and an image as much as its whole power.
_PER_DISTORTION, _PER_IMAGE = 2 * PER_NOISE, 1.0
# A channel is about six times further from its training than from its mean over the payload.
_PER_MOVEMENT = 6 * PER_NOISE
# Clipping a share p of Gaussian samples leaves an error of about p/10 of their power.
_CLIPPING_POWER = 0.1
# One tone on one of four pilots has 13 times the share that it has of 52 subcarriers.
_ON_A_PILOT = 13
_MOST_LEFT_OUT, _MOST_DISTURBED = 0.05, 0.2
# A measured flaw that could make up this share of what is unexplained is taken for its cause.
_EXPLAINS = 0.25
# Three standard errors, so that a run which is watched all the time seldom raises it by chance.
_ORDER_MARGIN, _LEAST_ORDER_DB = 1.5, 0.3
_CAUSES = {
    "collision": "collisions",
    "slip": "lost or repeated samples",
    "level": "steps of level",
    "other": "other jumps",
}
_REMEDIES = {
    "collision": "Look for a quieter channel, or send shorter bursts.",
    "slip": "Lower the sample rate, or relieve the host.",
    "level": "Fix the gains at both ends.",
}


def link_caveats(summary: Json, estimator: str) -> Iterator[tuple[str, str]]:
    """What is left in the signal and could move the gain by 0.5 dB."""
    link = summary.get("link") or {}
    errors: dict[str, float] = {}
    for name in ROLES:
        error_rad = summary.get(name, {}).get("cpe_rmse_rad", {}).get(estimator) or 0
        errors[name] = max(error_rad, (link.get("reference_error_rad") or {}).get(name, 0)) ** 2
    names = titles(summary)
    flaws, unexplained = list(_flaws_left_in(link, names)), doubt(link, errors, names)
    worst = max(squared_error_rad2 for _, squared_error_rad2, _ in flaws)
    is_named = unexplained is not None and worst > _EXPLAINS * unexplained.squared_error_rad2
    for code, squared_error_rad2, text in flaws:
        is_the_cause = is_named and squared_error_rad2 == worst
        if is_the_cause or squared_error_rad2 > SHARE * min(errors.values()):
            is_named |= code in CORRECTIONS  # what the settings leave in fills the residual
            yield code, text
    if unexplained and not is_named:
        yield "unexplained", unexplained.text


def order_caveats(summary: Json, estimator: str) -> Iterator[tuple[str, str]]:
    """Whether frames of the two orders surely give different gains."""
    by_first = summary["cpe_gain"][estimator].get("by_first") or {}
    gains = [by_first.get(role) or {} for role in ROLES]
    if not all(x.get("ci95_db") is not None and x["frames"] >= MIN_FRAMES for x in gains):
        return
    doubt_db = _ORDER_MARGIN * math.hypot(*(x["ci95_db"] for x in gains))
    if abs(gains[0]["db"] - gains[1]["db"]) > max(doubt_db, _LEAST_ORDER_DB):
        first, second = (number(x["db"], "+.1f") for x in gains)
        text = f"The result depends on the order: the ratio of the CPE errors is {first} dB when "
        text += f"{titles(summary)[SUBJECT]} goes first, and {second} dB when it goes second. "
        text += "The headline is of both "
        yield "order", text + "together. See whether a longer waveform.gap_samples changes that."


def frame_caveats(summary: Json) -> Iterator[tuple[str, str]]:
    """Of the frames that the comparison does not rest on, or should not."""
    yield from _left_out(summary)
    yield from _disturbed(summary)


def _disturbed(summary: Json) -> Iterator[tuple[str, str]]:
    counts = summary.get("disturbed") or {}
    if not counts.get("frames"):
        return
    are_kept, share = counts["left_out"] < counts["frames"], counts["frames"] / counts["of_frames"]
    if share <= _MOST_DISTURBED and not are_kept:
        return
    kind = max(_CAUSES, key=lambda x: sum(summary[name]["disturbances"][x] for name in ROLES))
    text = f"{counts['frames']:,} of {counts['of_frames']:,} frames are disturbed, "
    text += f"mostly by {_CAUSES[kind]}"
    if counts["period_samples"]:
        text += f" that recur every {counts['period_samples']:,} samples"
    if are_kept:
        text += ". They are kept, and one can outweigh all others. Unset receiver.keep_disturbed."
    else:
        text += f", and are left out. {_REMEDIES.get(kind, '')}"
    yield "disturbed", text.rstrip()


def _left_out(summary: Json) -> Iterator[tuple[str, str]]:
    shares = {
        title: summary[name].get("unverified", 0) / summary[name]["bursts"]
        for name, title in titles(summary).items()
        if summary.get(name, {}).get("bursts")
    }
    if shares and (share := max(shares.values())) > _MOST_LEFT_OUT:
        text = (
            f"{100 * share:.0f} % of the {max(shares, key=shares.__getitem__)} bursts have no "
            "reference phase and are left out, so only the better channels count. Raise the SNR, "
            "or compare without a payload of your own."
        )
        yield "left_out", text


def _flaws_left_in(link: Json, names: Json) -> Iterator[tuple[str, float, str]]:
    """Each with its code, the most that it adds to a mean square error, and its remedy."""
    undone, clipped = link.get("corrections", ()), link.get("clipped_share") or 0
    text = f"{100 * clipped:.2g} % of the samples are clipped. "
    text += "Lower the RX gain or waveform.level_dbfs."
    yield "clipping", clipped * _CLIPPING_POWER * _PER_DISTORTION, text

    distortion = {name: (link.get("distortion_db") or {}).get(name) for name in ROLES}
    levels = [f"{_level(x)} dB in {names[name]}" for name, x in distortion.items() if x is not None]
    text = f"The signal is compressed: non-linear distortion is {', '.join(levels)}. "
    text += "Back off: lower the TX gain, waveform.level_dbfs or the RX gain."
    yield "compression", max(map(as_power, distortion.values())) * _PER_DISTORTION, text

    image = as_power(link.get("image_db")) + as_power(link.get("shaped_image_db"))
    image_db, leakage_dbc = 10 * math.log10(image or 1), link.get("carrier_leakage_dbc")
    tone_dbc = max((tone["level_dbc"] for tone in link.get("tones") or ()), default=None)
    on_pilots = as_power(link.get("pilot_interference_db"))
    for code, what, harm in (
        ("image", f"An IQ image of {_level(image_db)} dB", image * _PER_IMAGE),
        ("leakage", f"Carrier leakage of {_level(leakage_dbc)} dBc", _line(leakage_dbc, on_pilots)),
        ("tones", f"A tone of {_level(tone_dbc)} dBc", _line(tone_dbc, on_pilots)),
    ):
        if code not in undone:
            yield code, harm, f"{what} is left in. Add {code} to receiver.corrections."
    if "tones" in undone:
        missed_dbc = link.get("tone_on_pilot_dbc")
        text = f"A tone of {_level(missed_dbc)} dBc shows in the {names[REFERENCE]} bursts, but "
        text += f"could not be told from the {names[SUBJECT]} bursts' own signal. "
        text += "Tune both ends a little away from it."
        yield "tone_on_pilot", _line(missed_dbc, on_pilots), text

    text = (
        f"Symbols interfere at {_level(link.get('intersymbol_db'))} dB: the channel, with the "
        "radios' filters, is longer than the guard allows at this DFT window. Use "
        + "receiver.window_advance = auto, " * bool(link.get("window_is_fixed"))
        + "a lower sample rate or a shorter path."
    )
    yield "long_channel", as_power(link.get("intersymbol_db")) * PER_NOISE, text

    text = (
        f"The channel moves within a burst, by {_level(link.get('movement_db'))} dB against the "
        "signal. The estimators use the training's channel, and the UW payload is further from its "
        "training. Keep the antennas still, or send fewer symbols."
    )
    yield "moving_channel", as_power(link.get("movement_db")) * _PER_MOVEMENT, text


def _level(level_db: float | None) -> str:
    return number(level_db, ".0f")


def _line(level_dbc: float | None, on_pilots: float) -> float:
    """No more than all that was found on the pilots, nor than the line could put there."""
    return min(on_pilots, _ON_A_PILOT * as_power(level_dbc)) * PER_NOISE
