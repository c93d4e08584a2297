"""What state the link is in, and what to try. A cause is named only if it has been checked."""

import time

from testbed.live.receive.commands import Control
from testbed.live.receive.levels import Clipping, amplifier_caution, weak_peak_dbfs
from testbed.live.receive.measurement import Measurement
from testbed.live.telemetry import State
from testbed.radios.checks import hertz

_QUIET_S, _STARTING_S, _REFUSAL_SHOWN_S = 1.5, 2.0, 5.0
_LEAST_SNR_DB = 0.0
_MOST_OFFSET = 14 / 64
"""Of the sample rate. With the SNR above, the limits within which bursts are acquired."""


def diagnose(
    measurement: Measurement, control: Control, rx_lost: str, on_air_s: float
) -> tuple[State, str]:
    now, report = time.monotonic(), control.transmitter.report
    if lost := rx_lost or (report.lost if report and not report.leaving else ""):
        return "radio lost", f"{lost} Reconnecting: check its cable and power."
    if control.refusal and now - control.refused_at < _REFUSAL_SHOWN_S:
        return "bad setting", control.refusal
    if control.transmitter.problem:
        return "bad setting", control.transmitter.problem
    if _hears_bursts(measurement):
        return ("bad setting", measurement.note) if measurement.note else ("receiving", "")
    if on_air_s < _STARTING_S:
        return "starting", ""
    if now - measurement.samples_at < _QUIET_S:
        return "no signal", no_signal_advice(measurement, control)
    radio = measurement.radios["rx"]
    if radio.simulated:
        return "waiting", f"No transmitter is on {radio.uri}. Start one with `uwofdm tx`."
    return "waiting", f"{radio.uri} gives no samples. Check its cable and power."


def _hears_bursts(measurement: Measurement) -> bool:
    return time.monotonic() - measurement.burst_at < _QUIET_S


def no_signal_advice(measurement: Measurement, control: Control) -> str:
    if cause := _offset_cause(measurement, control) or _snr_cause(measurement):
        return cause
    meter, radio = measurement.meter, measurement.radios["rx"]
    if time.monotonic() - measurement.unknown_at < _QUIET_S:
        seen = "Preambles arrive, but no burst can be read"
    else:
        seen = "Samples arrive, but no burst is found in them"
    if meter.clipping:
        seen += ", and the input clips"
    elif meter.peak_dbfs is not None:
        seen += f"; they peak at {meter.peak_dbfs:.0f} dBFS"
    if radio.simulated and not control.transmitter.attached:
        return f"{seen}. Check the transmitter's [channel], and that both ends have one frequency."
    if radio.simulated:
        return f"{seen}. Take the impairments of [channel] out one by one to find the cause."
    if control.transmitter.attached:
        known = "The transmitter runs, at this frequency and rate. Check"
    else:
        known = "No transmitter reports here. Check that one runs at this frequency and rate, and"
    return (
        f"{seen}. {known} the cables, the attenuator and the antenna ports. Then try --auto-gain."
    )


def _offset_cause(measurement: Measurement, control: Control) -> str:
    rx, tx = measurement.radios["rx"], measurement.radios.get("tx")
    if tx is None or not control.transmitter.attached:
        return ""
    detuning_hz, reach_hz = tx.frequency_hz - rx.frequency_hz, _MOST_OFFSET * rx.sample_rate_hz
    cfo_hz = measurement.settings.channel.cfo_hz if rx.simulated else 0.0
    if abs(detuning_hz + cfo_hz) <= reach_hz:
        return ""
    limit = f"Bursts are acquired within ±{hertz(reach_hz)}"
    if abs(cfo_hz) > abs(detuning_hz):
        return f"The simulated carrier offset is {hertz(cfo_hz)}. {limit}: lower channel.cfo_hz."
    return (
        f"The transmitter is at {hertz(tx.frequency_hz)} and the receiver at "
        f"{hertz(rx.frequency_hz)}. {limit}: tune both ends to one frequency."
    )


def _simulated_snr_db(measurement: Measurement) -> float | None:
    """The simulated noise stays as it is when the TX gain changes."""
    tx, snr_db = measurement.radios.get("tx"), measurement.settings.channel.snr_db
    return snr_db + tx.gain_db if tx and tx.simulated and snr_db is not None else None


def _snr_cause(measurement: Measurement) -> str:
    snr_db = _simulated_snr_db(measurement)
    if snr_db is None or snr_db >= _LEAST_SNR_DB:
        return ""
    tx_gain_db = measurement.radios["tx"].gain_db
    return (
        f"The simulated SNR is {snr_db:g} dB"
        + (f" with a TX gain of {tx_gain_db:g} dB" if tx_gain_db else "")
        + f", and bursts need about {_LEAST_SNR_DB:g} dB. Raise channel.snr_db"
        + (" or the TX gain." if tx_gain_db < 0 else ".")
    )


def _clipping_remedy(measurement: Measurement) -> str:
    radio = measurement.radios["rx"]
    if _snr_cause(measurement):
        return "Most of its power is the simulated noise: raise channel.snr_db."
    if radio.gain_db <= radio.gain_range_db[0]:
        return "The RX gain is at its least: lower the TX gain, or add an attenuator."
    return "Lower the RX gain, or try --auto-gain."


def level_warnings(measurement: Measurement) -> dict[str, str]:
    """Of the last reading, by a name that stays the same while the figures change."""
    meter, radio = measurement.meter, measurement.radios["rx"]
    if meter.clipping:
        return {"clipping": f"The input is clipping. {_clipping_remedy(measurement)}"}
    if meter.peak_dbfs is None or meter.peak_dbfs >= weak_peak_dbfs(radio):
        return {}
    seen = f"The input is too weak: it peaks at {meter.peak_dbfs:.0f} dBFS."
    if radio.gain_db >= radio.gain_range_db[1]:
        return {"weak": f"{seen} The RX gain is at its most."}
    if radio.safe_gain_db is not None and radio.gain_db >= radio.safe_gain_db:
        return {"weak": f"{seen} {amplifier_caution(radio.safe_gain_db)}"}
    can_help = _hears_bursts(measurement) or not _snr_cause(measurement)
    return {"weak": f"{seen} Raise the RX gain, or try --auto-gain." if can_help else seen}


def clipping_warning(measurement: Measurement, clipping: Clipping) -> dict[str, str]:
    """Of the whole epoch, which the last reading may not show."""
    if not clipping.clipped_samples:
        return {}
    seen = f"{clipping.clipped_samples:,} of {clipping.samples:,} samples were at full scale"
    return {
        "clipping": f"The input was clipping: {seen}, and the results include them. "
        + _clipping_remedy(measurement)
    }


def recording_warning(measurement: Measurement) -> dict[str, str]:
    recording = measurement.outputs.recording_status()
    if not (recording and (recording["error"] or recording["lost_samples"])):
        return {}
    cause = recording["error"] or "They came faster than they were written to the disk."
    return {"recording": f"The recording has lost {recording['lost_samples']} samples. {cause}"}
