"""Whether the residual could move the gain by 0.5 dB, whatever its cause, and what it is like."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from testbed.receiver.results.wording import Json, as_power, number
from testbed.waveform.roles import REFERENCE, ROLES

SHARE = 1 - 10**-0.05
"""A flaw that makes up this share of a mean square error moves it by 0.5 dB."""
PER_NOISE = 1 / 8
"""Noise of power D adds D/8 to the mean square error of four pilots."""
# A receiver's filter alone can put the residual this far above the idle noise, which it narrows.
_CLEARLY_ABOVE = 2.0
# The move that the pilots' own residual predicts: a little under 0.5 dB, as it is an estimate.
_PREDICTED_MOVE_DB, _STANDARD_ERRORS = 0.4, 4.0
_MOST_EXCESS_SHARE = 0.9
# Noise that makes up less than this share of the residual leaves the rounding's errors as they are.
_LEAST_DITHER = 0.4
_LEAST_MOVE_DB = 0.5
_CONCLUSIONS = {
    True: "That could move the gain by 0.5 dB or more.",
    False: "It falls unevenly on the two waveforms' pilots, and could move the gain by 0.5 dB.",
}


class Doubt(NamedTuple):
    squared_error_rad2: float
    """What the residual may add to a mean square CPE error."""
    text: str


def above_idle_db(link: Json) -> dict[str, float]:
    """By how much the residual of each waveform exceeds the idle noise."""
    residuals = (link.get("residual_db") or {}).items()
    return {name: max(x - link["idle_noise_db"][name], 0.0) for name, x in residuals}


def doubt(link: Json, squared_errors_rad2: Mapping[str, float], titles: Json) -> Doubt | None:
    """`squared_errors_rad2` are an estimator's. They and the `titles` are by role."""
    if set(link.get("residual_db") or ()) != set(ROLES) or not all(squared_errors_rad2.values()):
        return None
    residual = {x: as_power(link["residual_db"][x]) for x in ROLES}
    noise = {x: as_power(link["idle_noise_db"][x]) for x in ROLES}
    harms = {x: (residual[x] - noise[x]) * PER_NOISE for x in ROLES}
    is_rounding = as_power(link["rounding_db"]) > (1 - _LEAST_DITHER) * residual[REFERENCE]
    if is_rounding:
        harms = {x: residual[x] * PER_NOISE for x in ROLES}
    strong = [
        x
        for x in ROLES
        if (is_rounding or residual[x] > _CLEARLY_ABOVE * noise[x])
        and harms[x] > SHARE * squared_errors_rad2[x]
    ]
    if not (strong or _is_uneven_on_pilots(link, squared_errors_rad2)):
        return None
    on_pilots = link["pilot_excess_rad2"]
    worst = max(strong, key=harms.__getitem__) if strong else max(ROLES, key=on_pilots.get)
    sentences = [
        _how_strong(link, worst, titles),
        *_findings(link, worst, titles),
        _CONCLUSIONS[bool(strong)],
    ]
    return Doubt(max(harms[worst], *on_pilots.values()), " ".join(sentences))


def _is_uneven_on_pilots(link: Json, squared_errors_rad2: Mapping[str, float]) -> bool:
    """Whether the gain would surely be another if the pilots had only noise on them."""
    uw, cp, uw_error, cp_error = (
        link[key][x] / squared_errors_rad2[x]
        for key in ("pilot_excess_rad2", "pilot_excess_error_rad2")
        for x in ROLES
    )
    if abs(uw - cp) < _STANDARD_ERRORS * math.hypot(uw_error, cp_error):
        return False
    # An estimator that does better than the pilots would have more excess than error.
    scale = min(1, _MOST_EXCESS_SHARE / max(uw, cp, 1e-9))
    move_db = 10 * math.log10((1 - scale * uw) / (1 - scale * cp))
    return abs(move_db) > _PREDICTED_MOVE_DB


def _how_strong(link: Json, kind: str, titles: Json) -> str:
    above_db = above_idle_db(link)[kind]
    places = []
    if (frequency_hz := link["residual_peak_hz"][kind]) is not None:
        places.append(f"near {number(frequency_hz / 1e6, '+.2f')} MHz")
    if (time_us := link["residual_peak_us"][kind]) is not None:
        places.append(f"{time_us:.0f} µs into the burst")
    where = f"strongest {' and '.join(places)}" if places else "spread over time and frequency"
    is_changing = any(_courses(link, kind))
    is_weak = above_db < _LEAST_MOVE_DB
    text = f"The residual of the {titles[kind]} bursts is {above_db:.1f} dB above the idle noise"
    return f"{text}." if is_changing or (is_weak and not places) else f"{text}, {where}."


def _excess(link: Json, kind: str) -> float:
    return as_power(link["residual_db"][kind]) - as_power(link["idle_noise_db"][kind])


def _courses(link: Json, kind: str) -> Iterator[str]:
    excess = max(_excess(link, kind), as_power(link["idle_noise_db"][kind]))
    until = f"from its training until {number(link['change_until_us'][kind], '.0f')} µs"
    change_db, change_rad = link["level_change_db"][kind], link["phase_change_rad"][kind]
    if change_db and (10 ** (change_db / 20) - 1) ** 2 > excess / 2:
        way = "rises" if change_db > 0 else "falls"
        yield f"In every burst the level {way} by {abs(change_db):.1f} dB, {until}."
    if change_rad and change_rad**2 > excess / 2:
        turn = number(change_rad, "+.2f")
        yield f"In every burst the phase turns by {turn} rad beyond a steady CFO, {until}."


def _findings(link: Json, kind: str, titles: Json) -> Iterator[str]:
    """Only what a test has shown, and only where it is a large part of the residual."""
    yield from _courses(link, kind)
    excess = _excess(link, kind)
    if as_power(link["rounding_db"]) > max(excess / 2, as_power(link["idle_noise_db"][kind]) / 2):
        yield (
            f"Rounding the samples leaves {number(link['rounding_db'], '.0f')} dB, with too little "
            "noise to make its errors random. Raise the RX gain, or use more bits."
        )
    other = next(x for x in ROLES if x != kind)
    apart_db = min(link[key][kind] - link[key][other] for key in ("idle_noise_db", "residual_db"))
    if apart_db > _LEAST_MOVE_DB and excess < as_power(link["idle_noise_db"][kind]):
        yield f"They arrive with {apart_db:.1f} dB less SNR than the {titles[other]} bursts."
