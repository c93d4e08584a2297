"""What state the link is in, and what to try."""

import time

from testbed.live.receive.commands import Control
from testbed.live.receive.levels import WEAK_PEAK_DBFS
from testbed.live.receive.measurement import Measurement
from testbed.live.telemetry import State

_QUIET_S, _STARTING_S, _REFUSAL_SHOWN_S = 1.5, 2.0, 5.0


def diagnose(
    measurement: Measurement, control: Control, rx_lost: str, elapsed_s: float
) -> tuple[State, str]:
    now, report = time.monotonic(), control.transmitter.report
    if lost := rx_lost or (report.lost if report and not report.leaving else ""):
        return "radio lost", f"{lost} Reconnecting: check its cable and power."
    if control.refusal and now - control.refused_at < _REFUSAL_SHOWN_S:
        return "bad setting", control.refusal
    if control.transmitter.problem:
        return "bad setting", control.transmitter.problem
    if now - measurement.burst_at < _QUIET_S:
        return ("bad setting", measurement.note) if measurement.note else ("receiving", "")
    if elapsed_s < _STARTING_S:
        return "starting", ""
    if now - measurement.samples_at < _QUIET_S:
        return "no signal", no_signal_advice(measurement)
    radio = measurement.radios["rx"]
    if radio.simulated:
        return "waiting", f"No transmitter is on {radio.uri}. Start one with `uwofdm tx`."
    return "waiting", f"{radio.uri} gives no samples. Check its cable and power."


def no_signal_advice(measurement: Measurement) -> str:
    if measurement.meter.clipping:
        return "The input is clipping. Lower the RX gain or the TX gain."
    if time.monotonic() - measurement.unknown_at < _QUIET_S:
        return "Preambles arrive but cannot be read. Raise the SNR, and check the sample rate."
    if measurement.radios["rx"].simulated:
        return "Raise channel.snr_db or the TX gain, and tune both ends to one frequency."
    return (
        "Check that the transmitter runs, that both ends have the same frequency and sample "
        "rate, and the cables and antenna ports. Then try --auto-gain."
    )


def warnings(measurement: Measurement, shedding: bool) -> dict[str, str]:
    """By a name that stays the same while the figures change."""
    meter, found = measurement.meter, {}
    if meter.clipping:
        found["clipping"] = "The input is clipping. Lower the RX gain, or try --auto-gain."
    elif meter.peak_dbfs is not None and meter.peak_dbfs < WEAK_PEAK_DBFS:
        found["weak"] = (
            f"The signal is too weak: it peaks at {meter.peak_dbfs:.0f} dBFS. Raise the RX gain, "
            "or try --auto-gain."
        )
    if shedding:
        found["shedding"] = (
            "The receiver cannot keep up and is shedding buffers. Use fewer estimators, a longer "
            "waveform.gap_samples or a lower sample rate."
        )
    recording = measurement.outputs.recording_status()
    if recording and (recording["error"] or recording["lost_samples"]):
        cause = recording["error"] or "The disk is too slow."
        found["recording"] = f"The recording has lost {recording['lost_samples']} samples. {cause}"
    return found
