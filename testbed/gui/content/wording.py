"""Numbers and names as text."""

import math
from typing import Any

from testbed.radios.protocol import RadioState
from testbed.receiver.results.record import BurstRecord
from testbed.receiver.results.wording import titles
from testbed.waveform.kinds import DEFAULT_REFERENCE, reference_for
from testbed.waveform.preamble import DFT_SIZE
from testbed.waveform.roles import OTHERS, REFERENCE

_OTHER_NAMES = {OTHERS: "802.11a/g", "unknown": "unreadable"}
MODULATIONS = {"bpsk": "BPSK", "qpsk": "QPSK", "16qam": "16-QAM", "64qam": "64-QAM"}
WORDS = {
    "zero": "zero",
    "cazac": "CAZAC",
    "barker": "Barker",
    "ieee802.16": "IEEE 802.16",
    "bandlimited": "bandlimited",
}
ORDER_NAMES = {"uw-first": "UW first", "alternate": "alternate"}
FREQUENCY_LABEL = "frequency from the centre (MHz)"
SHORTER = {
    "Estimate minus reference": "Estimate − reference",
    "CPE error against residual CFO": "CPE error against CFO",
    "CFO estimates over time": "CFO estimates",
    "residual CFO ε (spacings)": "ε (spacings)",
    "mean |error| (mrad)": "|error| (mrad)",
    "CPE error (mrad)": "error (mrad)",
    "payload symbol (index)": "symbol (index)",
    "time in the file (ms)": "time (ms)",
    "|H|² (dB from the mean)": "|H|² (dB)",
    "relative phase (rad)": "phase (rad)",
    "density (dBFS/Hz)": "dBFS/Hz",
    "symbols in each bin (%)": "symbols (%)",
    FREQUENCY_LABEL: "frequency (MHz)",
    "Spectrum with tones and leakage": "Tones and leakage",
    "offset from the carrier (kHz)": "offset (kHz)",
    "delay after the first path (ns)": "delay (ns)",
    "power (dB from the peak)": "power (dB)",
    "L(f) (dBc/Hz)": "dBc/Hz",
}
"""Titles and axis labels for a small plot."""
MISSING = "–"


def burst_names(
    summary: dict[str, Any], settings: dict[str, Any], key: str = "title"
) -> dict[str, str]:
    """The `title` or `short_title` of each kind of burst.

    Until a header has announced the reference, as just after a change, the settings name it.
    """
    chosen = reference_for(settings.get("waveform", {}).get("reference", DEFAULT_REFERENCE))
    reference = summary.get(REFERENCE, {}).get(key) or getattr(chosen, key)
    return titles(summary, key) | {REFERENCE: reference} | _OTHER_NAMES


def number(value: float | None, form: str, unit: str = "") -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    digits = f"{value:{form}}"
    if not digits.strip("-0."):  # rounding has left nothing to be negative
        digits = f"{abs(value):{form}}"
    return digits.replace("-", "−") + (unit if unit[:1] in ("", "°") else f" {unit}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def choice_name(setting: str) -> str:
    """Of a setting that may be a file: its name, that of its file, or `custom` for values."""
    return "custom" if setting.startswith(("[", "{")) else setting.rpartition("/")[2]


def error_rate(rate: float | None) -> str:
    if not rate:
        return MISSING if rate is None else "0"
    return f"{rate:.1e}".replace("e-0", "e−").replace("e-", "e−")


def with_interval(value: float, half_width: float | None) -> str:
    """Down to the half-width's first digit, or its second after a 1, and four digits at most.

    A value without an interval gets three digits.
    """
    last_digit = abs(value) / 100 if half_width is None else max(half_width / 2, abs(value) / 1e3)
    decimals = next((count for count in range(3) if last_digit >= 10**-count), 3)
    text = f"{value:.{decimals}f}"
    return text if half_width is None else f"{text} ± {max(half_width, 10**-decimals):.{decimals}f}"


def milliradians(mean_rad: float | None, half_width_rad: float | None) -> str:
    if mean_rad is None:
        return MISSING
    return f"{with_interval(1e3 * mean_rad, half_width_rad and 1e3 * half_width_rad)} mrad"


def cfo_text(cfo_hz: float | None, frequency_hz: float | None, sample_rate_hz: float) -> str:
    if cfo_hz is None:
        return MISSING
    ppm = cfo_hz / frequency_hz * 1e6 if frequency_hz else None
    parts = (
        (cfo_hz, "+,.0f", "Hz"),
        (ppm, "+.3f", "ppm"),
        (DFT_SIZE * cfo_hz / sample_rate_hz, "+.4f", "spacings"),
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


def _disturbance(record: BurstRecord) -> str:
    at = record.disturbance_at
    return f"{record.disturbance}" + ("" if at is None else f", about {at:,} samples in")


def burst_description(record: BurstRecord, time_s: float, names: dict[str, str]) -> str:
    parts = [
        names[record.waveform],
        record.frame is not None and f"frame {record.frame:,}",
        record.waveform == OTHERS and f"{record.rate_mbps} Mb/s, {record.length} bytes",
        f"at {1e3 * time_s:,.3f} ms (sample {record.start:,})",
        f"SNR {number(record.snr_db, '.1f', 'dB')}",
        record.evm_db is not None and f"EVM {number(record.evm_db, '.1f', 'dB')}",
        record.note or ("CRC good" if record.crc_ok else "CRC failed"),
        record.disturbance and f"disturbed ({_disturbance(record)})",
    ]
    return ", ".join(part for part in parts if part)
