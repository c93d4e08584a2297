"""Which waveform tracks the phase better, and what could make that answer wrong.

It is a function of a summary's JSON, so window, terminal, sweeps and reports all give the same.
"""

import math
from typing import Any

from testbed.receiver.results.caveats import MIN_FRAMES, frame_caveats, link_caveats, order_caveats
from testbed.receiver.results.differences import differences
from testbed.receiver.results.frame_errors import frame_error_verdict
from testbed.receiver.results.wording import Json, number, titles
from testbed.waveform.roles import OTHERS, ROLES, SUBJECT

_ROUNDING_RAD = 1e-5
_CLEARLY_FEWER = 0.5
# Random phases are off by π/2, and an estimate of ε that has wrapped by 0.8 spacings or more.
_FAILED_ERROR_RAD, _FAILED_CFO_SPACINGS = 0.6, 0.05
# At this ratio of an estimator's error to the reference's own, half its square is the reference's.
_AT_REFERENCE = 2**0.5
# The mean absolute value of a Gaussian error over its rms.
_MEAN_OVER_RMS = (2 / math.pi) ** 0.5


def verdict(summary: Json, estimator: str | None = None) -> dict[str, Any]:
    """`estimator`, `winner`, `caveats`, and the answer in words: `headline` and `detail`.

    Beside it stand the `differences` between the bursts, and a second verdict, on `frame_errors`.
    Without an estimator the first is of `compensated`, or else of one that can be judged.
    """
    gains = summary.get("cpe_gain") or {}
    if estimator is None:
        ranked = sorted(gains, key=lambda x: (x != "compensated", bool(_at_reference(summary, x))))
        estimator = next(iter(ranked), "compensated")
    gain, caveats = gains.get(estimator, {}), []
    answer: tuple[str | None, str, str]
    if not gain.get("frames"):
        answer = _nothing_to_compare(summary)
    elif failure := _tracking_failure(summary, estimator):
        answer = None, "No verdict: tracking has failed", _basis(gain, estimator)
        moving = [x for x in link_caveats(summary, estimator) if x[0] == "moving_channel"]
        caveats = [("tracking_failed", failure), *moving]
    elif reason := _at_reference(summary, estimator):
        apparent = f"{number(gain['db'], '+.2f')} ± {number(gain['ci95_db'], '.2f')} dB"
        detail = "As far as can be measured, this estimator is the reference.\n"
        detail += f"Apparent ratio of the CPE errors {apparent}, {_frames(gain)}"
        answer = None, f"No verdict from “{estimator}”", detail
        caveats = [("at_reference", reason), *link_caveats(summary, estimator)]
    else:
        answer, caveats = _compare(summary, gain, estimator), list(link_caveats(summary, estimator))
        caveats += order_caveats(summary, estimator)
    caveats += frame_caveats(summary)
    winner, headline, detail = answer
    return {
        "estimator": estimator,
        "winner": winner,
        "caveats": [{"code": code, "text": text} for code, text in caveats],
        "headline": headline,
        "detail": detail,
        "differences": [{"code": code, "text": text} for code, text in differences(summary)],
        "frame_errors": frame_error_verdict(summary),
    }


def _frames(gain: Json) -> str:
    text = f"{gain['frames']:,} frame" + "s" * (gain["frames"] != 1)
    independent = gain.get("independent_frames") or gain["frames"]
    is_fewer = independent < _CLEARLY_FEWER * gain["frames"]
    return f"{text}, worth {independent:,.0f} independent" if is_fewer else text


def _basis(gain: Json, estimator: str) -> str:
    return f"{estimator} estimator, {_frames(gain)}"


def _nothing_to_compare(summary: Json) -> tuple[None, str, str]:
    if summary.get(OTHERS, {}).get("bursts") and not summary.get(SUBJECT, {}).get("bursts"):
        return None, "802.11a/g packets only", "A comparison needs UW-OFDM frames."
    if (summary.get("disturbed") or {}).get("left_out"):
        return None, "No comparison", "Every frame with both bursts is disturbed."
    return None, "No comparison yet", "No frame with both bursts has been measured."


def _tracking_failure(summary: Json, estimator: str) -> str | None:
    for name, title in titles(summary).items():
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
            f"Leave in less than the present {number(epsilon, '.2f')} spacings of CFO."
            if abs(epsilon) > 0.1
            else "Look at the SNR and at the link's figures."
        )
        return f"{title} does not follow the carrier: {seen}. {remedy}"
    return None


def _at_reference(summary: Json, estimator: str) -> str | None:
    """Why this estimator cannot be judged against the reference phase, if it cannot."""
    if _is_only_rounding(summary, estimator):
        return None
    remedy = "Judge it in a simulated sweep, by cpe_line_rmse_rad."
    own_errors = (summary.get("link") or {}).get("reference_error_rad")
    if not own_errors:  # as in the summaries of earlier releases
        is_known = estimator == "decision"
        return (
            f"With right decisions this estimator is the reference. {remedy}" if is_known else None
        )
    for name, own_rms_rad in own_errors.items():
        error_rad = summary[name]["cpe_mae_rad"].get(estimator, math.inf)
        if error_rad < _AT_REFERENCE * (own_rad := _MEAN_OVER_RMS * own_rms_rad):
            return (
                f"With {titles(summary)[name]} this estimator is {1e3 * error_rad:.2g} mrad from "
                f"the reference phase, which is itself {1e3 * own_rad:.2g} mrad from the truth. "
                + remedy
            )
    return None


def _is_only_rounding(summary: Json, estimator: str) -> bool:
    errors = [summary.get(name, {}).get("cpe_mae_rad", {}).get(estimator) for name in ROLES]
    return all(error is not None and error < _ROUNDING_RAD for error in errors)


def _compare(summary: Json, gain: Json, estimator: str) -> tuple[str | None, str, str]:
    """Which has the smaller mean absolute CPE error, if the interval allows a claim."""
    gain_db, half_db, basis = gain.get("db"), gain.get("ci95_db"), _basis(gain, estimator)
    if _is_only_rounding(summary, estimator):
        return (
            None,
            "No CPE error to compare",
            f"Both are only rounding. Set a residual CFO.\n{basis}",
        )
    if gain_db is None or half_db is None or gain["frames"] < MIN_FRAMES:
        so_far = f"Ratio of the CPE errors so far: {number(gain_db, '+.1f')} dB"
        return None, "Too few frames to tell", f"{so_far}\n{basis}"
    if abs(gain_db) <= half_db:
        decimals = _decimals(half_db)
        value, low, high = (number(gain_db + x, f"+.{decimals}f") for x in (0, -half_db, half_db))
        detail = f"Ratio of the errors {value} dB; 95 % interval {low} to {high} dB includes 0"
        return None, "No clear winner in CPE error", f"{detail}\n{basis}"
    winner, loser = ROLES if gain_db > 0 else ROLES[::-1]
    value, low, high = (
        100 - 100 * 10 ** (-(abs(gain_db) + x) / 20) for x in (0, -half_db, half_db)
    )
    names, decimals = titles(summary), _decimals((high - low) / 2)
    low_text, high_text = _percent(low, decimals), _percent(high, decimals)
    ratio_db = f"{abs(gain_db):.{_decimals(half_db)}f}"
    detail = f"Against {names[loser]}; 95 % interval {low_text} to {high_text} %; "
    detail += f"ratio of the errors {ratio_db} dB\n{basis}"
    return winner, f"{names[winner]} has {_percent(value, 0)} % less CPE error", detail


def _decimals(half_width: float) -> int:
    """Down to the first digit that an interval of this half-width leaves open, and two at most."""
    return 0 if half_width >= 1 else 1 if half_width >= 0.1 else 2


def _percent(value: float, decimals: int) -> str:
    """With more decimals where it would read as 0 or 100, which it is not."""
    while round(value, decimals) in (0, 100) and decimals < 6:
        decimals += 1
    return f"{value:.{decimals}f}"
