"""Which waveform tracks the phase better, and what could make that answer wrong.

It is a function of a summary's JSON, so window, terminal, sweeps and reports all give the same.
"""

from collections.abc import Iterator, Mapping
from typing import Any

Json = Mapping[str, Any]

NAMES = {"uw": "UW-OFDM", "cp": "CP-OFDM"}
MIN_FRAMES = 10
"""Errors under fading are skewed, so an interval from fewer frames is too narrow."""
_ROUNDING_RAD = 1e-5
# Random phases are off by π/2, and an estimate of ε that has wrapped by 0.8 spacings or more.
_FAILED_ERROR_RAD, _FAILED_CFO_SPACINGS = 0.6, 0.05
# A flaw that makes up this share of a mean square error moves it by 0.5 dB.
_SHARE = 1 - 10**-0.05
# Noise of power D adds D/8 to the mean square error of four pilots. A flaw that follows the signal
# is alike in all symbols and may add twice that, and an image as much as its whole power.
_PER_NOISE, _PER_DISTORTION, _PER_IMAGE = 1 / 8, 1 / 4, 1.0
# Clipping a share p of Gaussian samples leaves an error of about p/10 of their power.
_CLIPPING_POWER = 0.1
# One tone on one of four pilots has 13 times the share that it has of 52 subcarriers.
_ON_A_PILOT = 13
_MOST_LEFT_OUT = 0.05


def verdict(summary: Json, estimator: str | None = None) -> dict[str, Any]:
    """`estimator`, `winner`, `caveats`, and the answer in words: `headline` and `detail`.

    Without an estimator it is of `compensated`, or else of the first that the summary has.
    """
    gains = summary.get("cpe_gain") or {}
    if estimator is None:
        ranked = sorted(gains, key=lambda name: (name != "compensated", name == "decision"))
        estimator = next(iter(ranked), "compensated")
    gain, caveats = gains.get(estimator, {}), []
    answer: tuple[str | None, str, str]
    if not gain.get("frames"):
        answer, caveats = _nothing_to_compare(summary), list(_left_out(summary))
    elif failure := _tracking_failure(summary, estimator):
        answer = None, "No verdict: tracking has failed", _basis(gain, estimator)
        caveats = [("tracking_failed", failure)]
    else:
        answer = _compare(summary, gain, estimator)
        caveats = [*_caveats(summary, estimator), *_left_out(summary)]
    winner, headline, detail = answer
    return {
        "estimator": estimator,
        "winner": winner,
        "caveats": [{"code": code, "text": text} for code, text in caveats],
        "headline": headline,
        "detail": detail,
    }


def _number(value: float | None, form: str) -> str:
    return "–" if value is None else f"{value:{form}}".replace("-", "−")


def _frames(gain: Json) -> str:
    return f"{gain['frames']:,} frame" + "s" * (gain["frames"] != 1)


def _basis(gain: Json, estimator: str) -> str:
    return f"{estimator} estimator, {_frames(gain)}"


def _nothing_to_compare(summary: Json) -> tuple[None, str, str]:
    if summary.get("wifi", {}).get("bursts") and not summary.get("uw", {}).get("bursts"):
        return None, "802.11a/g packets only", "A comparison needs UW-OFDM frames."
    return None, "No comparison yet", "No frame with both bursts has been measured."


def _tracking_failure(summary: Json, estimator: str) -> str | None:
    for name, title in NAMES.items():
        waveform = summary.get(name, {})
        epsilon = waveform.get("residual_cfo") or 0
        cfo_error = waveform.get("residual_cfo_rmse", {}).get("steps") or 0
        error_rad = waveform.get("cpe_mae_rad", {}).get(estimator) or 0
        if cfo_error > _FAILED_CFO_SPACINGS:
            seen = f"its estimate of the residual CFO is off by {cfo_error:.2f} spacings"
        elif error_rad > _FAILED_ERROR_RAD:
            seen = f"its phase is off by {error_rad:.1f} rad on average"
        else:
            continue
        remedy = (
            f"Leave in less than the present {_number(epsilon, '.2f')} spacings of CFO."
            if abs(epsilon) > 0.1
            else "Look at the SNR and at the link's figures."
        )
        return f"{title} does not follow the carrier: {seen}. {remedy}"
    return None


def _compare(summary: Json, gain: Json, estimator: str) -> tuple[str | None, str, str]:
    """Which has the smaller mean absolute CPE error, if the interval allows a claim."""
    gain_db, half_db, basis = gain.get("db"), gain.get("ci95_db"), _basis(gain, estimator)
    errors = [summary.get(name, {}).get("cpe_mae_rad", {}).get(estimator) for name in NAMES]
    if all(error is not None and error < _ROUNDING_RAD for error in errors):
        return (
            None,
            "No CPE error to compare",
            f"Both are only rounding. Set a residual CFO.\n{basis}",
        )
    if estimator == "decision":
        apparent = f"{_number(gain_db, '+.2f')} ± {_number(half_db, '.2f')} dB, {_frames(gain)}"
        reason = "With right decisions this estimator is the reference."
        return None, "No verdict from “decision”", f"{reason}\nApparent UW gain {apparent}"
    if gain_db is None or half_db is None or gain["frames"] < MIN_FRAMES:
        so_far = f"UW gain in CPE error so far: {_number(gain_db, '+.1f')} dB"
        return None, "Too few frames to tell", f"{so_far}\n{basis}"
    nearest_db = min(half_db, abs(abs(gain_db) - half_db))
    decimals = 1 if nearest_db >= 0.5 else 2 if nearest_db >= 0.01 else 3
    if abs(gain_db) <= half_db:
        value, low, high = (_number(gain_db + x, f"+.{decimals}f") for x in (0, -half_db, half_db))
        detail = f"UW gain {value} dB; 95 % interval {low} to {high} dB includes 0"
        return None, "No clear winner", f"{detail}\nCPE error, {basis}"
    winner = "uw" if gain_db > 0 else "cp"
    value, low, high = (f"{abs(gain_db) + x:.{decimals}f}" for x in (0, -half_db, half_db))
    less_percent = 100 * (1 - 10 ** (-abs(gain_db) / 20))
    less = f"{less_percent:.{int(less_percent < 10)}f} % less CPE error"
    detail = f"95 % interval {low} to {high} dB: {less}\n{basis}"
    return winner, f"{NAMES[winner]} wins by {value} dB", detail


def _power(level_db: float | None) -> float:
    return 0.0 if level_db is None else 10 ** (level_db / 10)


def _caveats(summary: Json, estimator: str) -> Iterator[tuple[str, str]]:
    """What is left in the signal and could move the gain by 0.5 dB, each with its remedy."""
    errors = [summary.get(name, {}).get("cpe_rmse_rad", {}).get(estimator) or 0 for name in NAMES]
    for code, squared_error_rad2, text in _flaws_left_in(summary.get("link") or {}):
        if squared_error_rad2 > _SHARE * min(errors) ** 2:
            yield code, text


def _left_out(summary: Json) -> Iterator[tuple[str, str]]:
    shares = {
        title: summary[name].get("unverified", 0) / summary[name]["bursts"]
        for name, title in NAMES.items()
        if summary.get(name, {}).get("bursts")
    }
    if shares and (share := max(shares.values())) > _MOST_LEFT_OUT:
        text = (
            f"{100 * share:.0f} % of the {max(shares, key=shares.__getitem__)} bursts have no "
            "reference phase and are left out, so only the better channels count. Raise the SNR, "
            "or compare without a payload of your own."
        )
        yield "left_out", text


def _flaws_left_in(link: Json) -> Iterator[tuple[str, float, str]]:
    """Each with its code, the most that it adds to a mean square error, and its remedy."""
    undone, clipped = link.get("corrections", ()), link.get("clipped_share") or 0
    text = f"{100 * clipped:.2g} % of the samples are clipped. "
    text += "Lower the RX gain or waveform.level_dbfs."
    yield "clipping", clipped * _CLIPPING_POWER * _PER_DISTORTION, text

    distortion = {name: (link.get("distortion_db") or {}).get(name) for name in NAMES}
    levels = [f"{_level(x)} dB in {NAMES[name]}" for name, x in distortion.items() if x is not None]
    text = f"The signal is compressed: non-linear distortion is {', '.join(levels)}. "
    text += "Back off: lower the TX gain, waveform.level_dbfs or the RX gain."
    yield "compression", max(map(_power, distortion.values())) * _PER_DISTORTION, text

    image_db, leakage_dbc = link.get("image_db"), link.get("carrier_leakage_dbc")
    tone_dbc = max((tone["level_dbc"] for tone in link.get("tones") or ()), default=None)
    on_pilots = _power(link.get("pilot_interference_db"))
    for code, what, harm in (
        ("image", f"An IQ image of {_level(image_db)} dB", _power(image_db) * _PER_IMAGE),
        ("leakage", f"Carrier leakage of {_level(leakage_dbc)} dBc", _line(leakage_dbc, on_pilots)),
        ("tones", f"A tone of {_level(tone_dbc)} dBc", _line(tone_dbc, on_pilots)),
    ):
        if code not in undone:
            yield code, harm, f"{what} is left in. Add {code} to receiver.corrections."
    if "tones" in undone:
        missed_dbc = link.get("tone_on_pilot_dbc")
        text = f"A tone of {_level(missed_dbc)} dBc shows in the CP bursts, but could not be told "
        text += "from the UW bursts' own signal. Tune both ends a little away from it."
        yield "tone_on_pilot", _line(missed_dbc, on_pilots), text

    text = (
        f"Symbols interfere at {_level(link.get('intersymbol_db'))} dB: the channel, with the "
        "radios' filters, is longer than the guard allows at this DFT window. Use "
        + "receiver.window_advance = auto, " * bool(link.get("window_is_fixed"))
        + "a lower sample rate or a shorter path."
    )
    yield "long_channel", _power(link.get("intersymbol_db")) * _PER_NOISE, text


def _level(level_db: float | None) -> str:
    return _number(level_db, ".0f")


def _line(level_dbc: float | None, on_pilots: float) -> float:
    """No more than all that was found on the pilots, nor than the line could put there."""
    return min(on_pilots, _ON_A_PILOT * _power(level_dbc)) * _PER_NOISE
