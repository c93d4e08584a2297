"""A short run over a bench, reported so that it can be pasted into a bug report."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from typing import Any

from testbed.doctor.installation import Check
from testbed.radios.hardware import hertz

_GOOD_SHARE = 0.9
_NO_BURST_FIX = (
    "Check the cable, the attenuator and the antenna ports, and that both ends have one "
    "frequency.\nThen try `uwofdm run --auto-gain`, or a higher radio.tx_gain_db."
)
_BAD_BURST_FIX = "Try `uwofdm run --auto-gain`, a higher radio.tx_gain_db or a lower sample rate."
_FLOW_FIX = "Lower radio.sample_rate, use another USB port, or close other programs."


def check_link(
    config: str, assignments: Sequence[str], duration_s: float
) -> tuple[list[Check], dict[str, Any] | None]:
    """The findings, and the run's summary if it has one."""
    options = ["--config", config, *(word for change in assignments for word in ("--set", change))]
    bench = Check("bench", "ok", " ".join(options))
    summary, error = _run([*options, "--duration", str(duration_s)])
    if summary is None:
        return [bench, Check("link", "failed", error)], None
    radios = [
        _radio(end, summary["radios"][end]) for end in ("tx", "rx") if end in summary["radios"]
    ]
    bursts = [_bursts(name, summary[name]) for name in ("uw", "cp")]
    warnings = [Check("signal", "warning", text) for text in summary["warnings"]]
    return [bench, *radios, *bursts, _stream(summary), *warnings], summary


def _run(options: list[str]) -> tuple[dict[str, Any] | None, str]:
    """In a fresh process, which has none of the drivers that the other checks loaded."""
    command = [sys.executable, "-m", "testbed", "run", "--headless", "--json", *options]
    error = ""
    with tempfile.TemporaryFile() as output:
        with subprocess.Popen(command, stdout=output, stderr=subprocess.PIPE, text=True) as run:
            for line in run.stderr or ():
                if error or line.startswith("Error: "):
                    error += line
                else:
                    print(line, end="", file=sys.stderr)  # frequency and gain are among these
        if run.returncode != 0:
            reason = " ".join(error.removeprefix("Error: ").split())
            return None, reason or f"the run ended with status {run.returncode}"
        output.seek(0)
        return json.load(output), ""


def _radio(end: str, state: dict[str, Any]) -> Check:
    facts = [
        f"{state['uri']} ({state['hardware']})",
        hertz(state["frequency_hz"]),
        f"{state['sample_rate_hz'] / 1e6:.9g} MS/s",
        f"gain {state['gain_db']:g} dB",
        state["mode"],
        *(f"{key} {value}" for key, value in state["extra"].items()),
    ]
    return Check(end, "ok", ", ".join(facts))


def _bursts(waveform: str, totals: dict[str, Any]) -> Check:
    name = f"{waveform.upper()} bursts"
    if not totals["bursts"]:
        return Check(name, "failed", "none received", _NO_BURST_FIX if waveform == "uw" else "")
    figures = (("SNR", "snr_db", "dB"), ("EVM", "evm_db", "dB"), ("CFO", "cfo_hz", "Hz"))
    facts = [f"{totals['crc_ok']} of {totals['bursts']} correct", f"{totals['lost_frames']} lost"]
    facts += [
        f"{label} {totals[key]:.1f} {unit}"
        for label, key, unit in figures
        if totals[key] is not None
    ]
    if totals["crc_ok"] < _GOOD_SHARE * totals["bursts"]:
        return Check(name, "failed", ", ".join(facts), _BAD_BURST_FIX)
    return Check(name, "ok", ", ".join(facts))


def _stream(summary: dict[str, Any]) -> Check:
    names = ("overflows", "underflows", "shed_buffers", "reconnects")
    faults = {name.replace("_", " "): summary[name] for name in names}
    facts = [f"{summary['samples']} samples", *(f"{n} {name}" for name, n in faults.items())]
    if summary["peak_dbfs"] is not None:
        facts.append(f"peak {summary['peak_dbfs']:.0f} dBFS")
    if any(faults.values()):
        return Check("stream", "warning", ", ".join(facts), _FLOW_FIX)
    return Check("stream", "ok", ", ".join(facts))
