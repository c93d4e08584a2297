"""Numbers and verdicts as text."""

import math
from dataclasses import dataclass
from typing import Any

from testbed.radios.protocol import RadioState
from testbed.receiver.results.record import BurstRecord

NAMES = {"uw": "UW-OFDM", "cp": "CP-OFDM", "wifi": "802.11a/g", "unknown": "unreadable"}
SHORT_NAMES = NAMES | {"uw": "UW", "cp": "CP"}
MODULATIONS = {"bpsk": "BPSK", "qpsk": "QPSK", "16qam": "16-QAM", "64qam": "64-QAM"}
WORDS = {"zero": "zero", "cazac": "CAZAC", "barker": "Barker", "ieee802.16": "IEEE 802.16"}
SHORTER = {
    "Estimate minus reference": "Estimate − reference",
    "CPE error against residual CFO": "CPE error against CFO",
    "CFO estimates over time": "CFO estimates",
    "UW-OFDM constellation": "UW constellation",
    "CP-OFDM constellation": "CP constellation",
    "802.11a/g constellation": "802.11a/g points",
    "residual CFO ε (spacings)": "ε (spacings)",
    "mean |error| (mrad)": "|error| (mrad)",
    "CPE error (mrad)": "error (mrad)",
    "payload symbol (index)": "symbol (index)",
    "time in the file (ms)": "time (ms)",
    "|H|² (dB from the mean)": "|H|² (dB)",
    "relative phase (rad)": "phase (rad)",
    "density (dBFS/Hz)": "dBFS/Hz",
    "symbols in each bin (%)": "symbols (%)",
}
"""Titles and axis labels for a small plot."""
MISSING = "–"
MIN_FRAMES = 10
"""Errors under fading are skewed, so an interval from fewer frames is too narrow."""
_ROUNDING_RAD = 1e-5


def number(value: float | None, form: str, unit: str = "") -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{value:{form}}".replace("-", "−") + (f" {unit}" if unit else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def error_rate(rate: float | None) -> str:
    if not rate:
        return MISSING if rate is None else "0"
    return f"{rate:.1e}".replace("e-0", "e−").replace("e-", "e−")


def milliradians(mean_rad: float | None, half_width_rad: float | None) -> str:
    if mean_rad is None:
        return MISSING
    decimals = 3 if mean_rad < 0.01 else 2 if mean_rad < 0.1 else 1
    text = f"{1e3 * mean_rad:.{decimals}f}"
    if half_width_rad is not None:
        text += f" ± {max(1e3 * half_width_rad, 10**-decimals):.{decimals}f}"
    return f"{text} mrad"


@dataclass(frozen=True)
class Verdict:
    winner: str | None
    headline: str
    detail: str


def verdict(summary: dict[str, Any], estimator: str) -> Verdict:
    """Which waveform has the smaller mean absolute CPE error, if the interval allows a claim."""
    gain = summary.get("cpe_gain", {}).get(estimator, {})
    gain_db, half_db, frames = gain.get("db"), gain.get("ci95_db"), gain.get("frames", 0)
    if not frames:
        if summary.get("wifi", {}).get("bursts"):
            return Verdict(None, "802.11a/g packets only", "A comparison needs UW-OFDM frames.")
        return Verdict(None, "No comparison yet", "No frame with both bursts has been measured.")
    basis = f"{estimator} estimator, {counted(frames, 'frame')}"
    errors = [summary.get(name, {}).get("cpe_mae_rad", {}).get(estimator) for name in ("uw", "cp")]
    if all(error is not None and error < _ROUNDING_RAD for error in errors):
        advice = "Both are only rounding. Set a residual CFO."
        return Verdict(None, "No CPE error to compare", f"{advice}\n{basis}")
    if estimator == "decision":
        apparent = f"{number(gain_db, '+.2f')} ± {number(half_db, '.2f', 'dB')}"
        reason = "With right decisions this estimator is the reference."
        return Verdict(
            None,
            "No verdict from “decision”",
            f"{reason}\nApparent UW gain {apparent}, {counted(frames, 'frame')}",
        )
    if gain_db is None or half_db is None or frames < MIN_FRAMES:
        so_far = f"UW gain in CPE error so far: {number(gain_db, '+.1f', 'dB')}"
        return Verdict(None, "Too few frames to tell", f"{so_far}\n{basis}")
    is_decided = abs(gain_db) > half_db
    nearest_db = min(half_db, abs(abs(gain_db) - half_db))
    decimals = 1 if nearest_db >= 0.5 else 2 if nearest_db >= 0.01 else 3
    if not is_decided:
        value, low, high = (number(gain_db + x, f"+.{decimals}f") for x in (0, -half_db, half_db))
        detail = f"UW gain {value} dB; 95 % interval {low} to {high} dB includes 0"
        return Verdict(None, "No clear winner", f"{detail}\nCPE error, {basis}")
    winner = "uw" if gain_db > 0 else "cp"
    value, low, high = (f"{abs(gain_db) + x:.{decimals}f}" for x in (0, -half_db, half_db))
    less_percent = 100 * (1 - 10 ** (-abs(gain_db) / 20))
    less = f"{less_percent:.{int(less_percent < 10)}f} % less CPE error"
    detail = f"95 % interval {low} to {high} dB: {less}\n{basis}"
    return Verdict(winner, f"{NAMES[winner]} wins by {value} dB", detail)


def cfo_text(cfo_hz: float | None, frequency_hz: float | None, sample_rate_hz: float) -> str:
    if cfo_hz is None:
        return MISSING
    ppm = cfo_hz / frequency_hz * 1e6 if frequency_hz else None
    parts = (
        (cfo_hz, "+,.0f", "Hz"),
        (ppm, "+.3f", "ppm"),
        (64 * cfo_hz / sample_rate_hz, "+.4f", "spacings"),
    )
    return " = ".join(number(*part) for part in parts if part[0] is not None)


def tuning(frequency_hz: float | None, sample_rate_hz: float) -> str:
    rate = f"{sample_rate_hz / 1e6:.8g} MS/s"
    return f"{frequency_hz / 1e6:.10g} MHz, {rate}" if frequency_hz else rate


def radio_origin(radios: dict[str, RadioState]) -> str:
    rx = radios["rx"]
    ends = {end.upper(): radios[end] for end in ("tx", "rx") if end in radios}
    devices = [x.uri if x.simulated else f"{x.hardware} ({x.uri})" for x in ends.values()]
    modes = [f"{end} {x.mode}" for end, x in ends.items() if not x.simulated]
    link = " → ".join(dict.fromkeys(devices))
    return ", ".join([link, tuning(rx.frequency_hz, rx.sample_rate_hz), *modes])


def burst_description(record: BurstRecord, time_s: float) -> str:
    parts = [
        NAMES[record.waveform],
        record.frame is not None and f"frame {record.frame:,}",
        record.waveform == "wifi" and f"{record.rate_mbps} Mb/s, {record.length} bytes",
        f"at {1e3 * time_s:,.3f} ms (sample {record.start:,})",
        f"SNR {number(record.snr_db, '.1f', 'dB')}",
        record.evm_db is not None and f"EVM {number(record.evm_db, '.1f', 'dB')}",
        record.note or ("CRC good" if record.crc_ok else "CRC failed"),
    ]
    return ", ".join(part for part in parts if part)
