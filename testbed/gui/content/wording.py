"""Numbers and names as text."""

import math

from testbed.radios.protocol import RadioState
from testbed.receiver.results.record import BurstRecord
from testbed.receiver.results.wording import with_interval
from testbed.waveform.preamble import DFT_SIZE
from testbed.waveform.roles import OTHERS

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


def number(value: float | None, form: str, unit: str = "") -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    digits = f"{value:{form}}"
    if not digits.strip("-0."):  # rounding has left nothing to be negative
        digits = f"{abs(value):{form}}"
    return digits.replace("-", "−") + (unit if unit[:1] in ("", "°") else f" {unit}")


def choice_name(setting: str) -> str:
    """Of a setting that may be a file: its name, that of its file, or `custom` for values."""
    return "custom" if setting.startswith(("[", "{")) else setting.rpartition("/")[2]


def error_rate(rate: float | None) -> str:
    if not rate:
        return MISSING if rate is None else "0"
    return f"{rate:.1e}".replace("e-0", "e−").replace("e-", "e−")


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
