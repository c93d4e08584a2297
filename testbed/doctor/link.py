"""A short run over a bench, reported so that it can be pasted into a bug report."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from testbed.doctor.installation import Check
from testbed.doctor.link_figures import corrections_made, link_figures, unseen_flaws
from testbed.radios.checks import hertz
from testbed.radios.trace import EVIDENCE_VARIABLE
from testbed.receiver.results.wording import titles
from testbed.waveform.roles import ROLES

SUMMARY_FILE, MESSAGES_FILE = "summary.json", "messages.txt"
_GOOD_SHARE = 0.9
_BAD_BURST_FIX = (
    "The SNR counts noise, distortion and interference alike. To tell them apart, compare "
    "`uwofdm run --auto-gain` at a higher and at a lower radio.tx_gain_db."
)
_MOST_MESSAGE_LINES = 2000
# A port of its own, which nothing else needs to reach: so it disturbs no run, and reads no keys.
_PRIVATE = ("--set", "live.address=127.0.0.1:0", "--set", "live.keys=none")
# With `-m`, a folder called testbed in the working directory would stand in for the package.
_RUN_COMMAND = (
    "import sys; sys.path[:] = filter(None, sys.path); from testbed.cli.main import main; main()"
)


def check_link(
    config: str, assignments: Sequence[str], duration_s: float, evidence: Path | None = None
) -> tuple[list[Check], dict[str, Any] | None]:
    """The findings, and the run's summary if it has one. `evidence` is a folder to fill."""
    options = ["--config", config, *(word for change in assignments for word in ("--set", change))]
    bench = Check("bench", "ok", shlex.join(options))
    summary, error = _run([*options, *_PRIVATE, "--duration", str(duration_s)], evidence)
    failure = [Check("link", "failed", error)] if error else []
    if summary is None:
        return [bench, *failure], None
    radios = [
        _radio(end, summary["radios"][end]) for end in ("tx", "rx") if end in summary["radios"]
    ]
    bursts = [_bursts(x, summary[role]) for role, x in titles(summary, "short_title").items()]
    warnings = [Check("signal", "warning", text) for text in summary["warnings"]]
    findings = [*bursts, _stream(summary), *_flaws(summary), *warnings, *_verdict(summary)]
    return [bench, *radios, *findings, *failure], summary


def _run(options: list[str], evidence: Path | None) -> tuple[dict[str, Any] | None, str]:
    """In a fresh process, which has none of the drivers that the other checks loaded."""
    command = [sys.executable, "-c", _RUN_COMMAND, "run", "--headless", "--json", *options]
    environment = os.environ | ({EVIDENCE_VARIABLE: str(evidence)} if evidence else {})
    error = ""
    messages: list[str] = []
    with tempfile.TemporaryFile() as output:
        with subprocess.Popen(
            command, stdout=output, stderr=subprocess.PIPE, env=environment, errors="replace"
        ) as run:
            for line in run.stderr or ():
                if len(messages) < _MOST_MESSAGE_LINES or error:
                    messages.append(line)
                if error or line.startswith("Error: "):
                    error += line
                else:
                    print(line, end="", file=sys.stderr)  # frequency and gain are among these
        output.seek(0)
        summary = _last_object(output.read())
    if evidence:
        (evidence / MESSAGES_FILE).write_text("".join(messages), encoding="utf-8")
        if summary:
            (evidence / SUMMARY_FILE).write_text(json.dumps(summary, indent=2), encoding="utf-8")
    if summary and run.returncode == 0:
        return summary, ""
    reason = " ".join(error.removeprefix("Error: ").split())
    return summary, reason or f"the run ended with status {run.returncode}"


def _last_object(output: bytes) -> dict[str, Any] | None:
    """Some drivers print to standard output too."""
    for line in reversed(output.splitlines()):
        with suppress(ValueError):
            return dict(json.loads(line[line.index(b"{") :]))
    return None


def _radio(end: str, state: dict[str, Any]) -> Check:
    facts = [
        f"{state['uri']} ({state['hardware']})",
        hertz(state["frequency_hz"]),
        f"{state['sample_rate_hz'] / 1e6:.9g} MS/s",
        f"gain {state['gain_db']:g} dB",
        state["mode"],
        *(
            f"{key} {value:.10g}" if isinstance(value, float) else f"{key} {value}"
            for key, value in state["extra"].items()
        ),
    ]
    return Check(end, "ok", ", ".join(facts))


def _bursts(title: str, totals: dict[str, Any]) -> Check:
    name = f"{title} bursts"
    if not totals["bursts"]:
        return Check(name, "failed", "none received")
    figures = (("SNR", "snr_db", "dB"), ("EVM", "evm_db", "dB"), ("CFO", "cfo_hz", "Hz"))
    facts = [f"{totals['crc_ok']} of {totals['bursts']} correct", f"{totals['lost_frames']} lost"]
    facts += [
        f"{label} {totals[key]:.1f} {unit}"
        for label, key, unit in figures
        if totals[key] is not None
    ]
    if totals["payload_rate_mbps"] is not None:
        rate_mbps, width_mhz = totals["payload_rate_mbps"], totals["bandwidth_hz"] / 1e6
        facts.append(f"payload rate {rate_mbps:.2f} Mb/s in {width_mhz:.2f} MHz")
    if totals["crc_ok"] < _GOOD_SHARE * totals["bursts"]:
        return Check(name, "failed", ", ".join(facts), _BAD_BURST_FIX)
    return Check(name, "ok", ", ".join(facts))


def _flaws(summary: dict[str, Any]) -> list[Check]:
    """Whether one matters is for the verdict's caveats to say."""
    if not (figures := link_figures(summary["link"], summary)):
        return []
    seen = [f"{label} {value}" for label, value in figures if value is not None]
    facts = [*seen, unseen_flaws(figures), corrections_made(summary["link"])]
    return [Check("link figures", "ok", "; ".join(filter(None, facts)))]


def _verdict(summary: dict[str, Any]) -> list[Check]:
    if not any(summary[role]["bursts"] for role in ROLES):
        return []
    answer = summary["verdict"]
    caveats = [Check("caveat", "warning", caveat["text"]) for caveat in answer["caveats"]]
    basis = "; ".join(answer["detail"].splitlines())
    text = f"{answer['headline']} ({basis})"
    if frame_errors := answer.get("frame_errors"):
        text += f". {frame_errors['text']}"
    return [Check("verdict", "warning" if caveats else "ok", text), *caveats]


def _stream(summary: dict[str, Any]) -> Check:
    names = ("overflows", "underflows", "shed_buffers", "reconnects")
    faults = {name.replace("_", " "): summary[name] for name in names}
    facts = [f"{summary['samples']} samples", *(f"{n} {name}" for name, n in faults.items())]
    if summary["peak_dbfs"] is not None:
        facts.append(f"peak {summary['peak_dbfs']:.0f} dBFS")
    return Check("stream", "warning" if any(faults.values()) else "ok", ", ".join(facts))
