"""A summary as a table for the terminal."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from testbed.doctor.link_figures import corrections_made, link_figures, unseen_flaws
from testbed.receiver.results.disturbed_text import disturbed_counts, disturbed_sentences
from testbed.receiver.results.record import DISTURBANCES
from testbed.receiver.results.verdict import verdict
from testbed.receiver.results.wording import burst_names, counted, with_interval
from testbed.waveform.roles import BURST_KEYS, OTHERS, REFERENCE, ROLES, SUBJECT

WIDTH = 80
_ROWS = (
    ("Bursts", "bursts", "{:,}"),
    ("CRC correct", "crc_ok", "{:,}"),
    ("Lost frames", "lost_frames", "{:,}"),
    ("CFO (Hz)", "cfo_hz", "{:,.1f}"),
    ("Residual CFO (spacings)", "residual_cfo", "{:.4f}"),
    ("SNR (dB)", "snr_db", "{:.1f}"),
    ("EVM (dB)", "evm_db", "{:.1f}"),
    ("BER before decoding", "ber", "{:.2g}"),
    ("BER after decoding", "coded_ber", "{:.2g}"),
    ("GMI (bits per data point)", "gmi_bits", "{:.2f}"),
    ("Mean power (dBFS)", "power_dbfs", "{:.1f}"),
    ("PAPR (dB)", "papr_db", "{:.1f}"),
    ("Net rate (Mb/s)", "net_rate_mbps", "{:.2f}"),
    ("Payload rate (Mb/s)", "payload_rate_mbps", "{:.2f}"),
    ("Occupied bandwidth (MHz)", "bandwidth_hz", "{:.2f}"),
)
_BRIEF_ROWS = ("bursts", "crc_ok", "snr_db", "evm_db", "ber", "gmi_bits")
_UNITS = {"bandwidth_hz": 1e6}


def summary_table(
    summary: dict[str, Any], verdict_first: bool = False, settings: dict[str, Any] | None = None
) -> RenderableType:
    """From `Summary.to_json()`. It fits 80 columns; kinds of burst never seen are left out.

    The settings name the reference until a header has done so.
    """
    names = _names(summary, settings)
    figures: list[RenderableType] = [_waveform_table(summary, names)]
    figures += map(Text, (*_notes(summary, names), *_link_lines(summary)))
    if not (answer := list(_verdict_lines(summary))):
        return Group(*figures)
    return Group(*answer, "", *figures) if verdict_first else Group(*figures, "", *answer)


def brief_table(summary: dict[str, Any], settings: dict[str, Any] | None = None) -> RenderableType:
    """For a terminal of 24 lines. Unequal rates and bandwidths are among the differences."""
    flaws = "; ".join(
        f"{x.label} {x.value}" for x in link_figures(summary["link"], summary) if x.value
    )
    link = [Text(_wrapped(flaws, "Link: ", "  "))] if flaws else []
    counts = disturbed_counts(summary)
    disturbed = [Text(_wrapped(counts, "Disturbed bursts: ", "  "))] if counts else []
    table = _waveform_table(summary, _names(summary, settings), is_brief=True)
    return Group(*_verdict_lines(summary), table, *disturbed, *link)


def _names(summary: dict[str, Any], settings: dict[str, Any] | None) -> dict[str, str]:
    return burst_names(summary, settings or {}) | {OTHERS: "Other 802.11a/g"}


def _waveform_table(
    summary: dict[str, Any], names: dict[str, str], is_brief: bool = False
) -> Table:
    seen = [name for name in BURST_KEYS if summary[name]["bursts"]]
    kinds = seen if seen == [OTHERS] else list(dict.fromkeys([*ROLES, *seen]))
    columns = [summary[name] for name in kinds]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    table.add_column(max_width=28, overflow="fold")
    for name in kinds:
        table.add_column(Text(names[name]), justify="right", min_width=12)

    for label, key, form in _ROWS:
        if is_brief and key not in _BRIEF_ROWS:
            continue
        values = [column.get(key) for column in columns]
        if any(x is not None for x in values) and (key != "lost_frames" or kinds != [OTHERS]):
            table.add_row(label, *(_cell(x, form, _UNITS.get(key, 1)) for x in values))
    if not is_brief and any(column.get("disturbed") for column in columns):
        table.add_row("Disturbed bursts")
        for kind in DISTURBANCES:
            if any(counts := [column["disturbances"][kind] for column in columns]):
                table.add_row(f"  {kind}", *(f"{count:,}" for count in counts))
    if estimators := dict.fromkeys(name for column in columns for name in column["cpe_mae_rad"]):
        table.add_row("Mean |CPE error| (mrad)")
    for name in estimators:
        table.add_row(Text(f"  {name}"), *(_cpe_error(column, name) for column in columns))
    return table


def _cell(value: float | None, form: str, unit: float) -> str:
    if value is None:
        return "-"
    number = form.format(value / unit if unit != 1 else value)
    return number if number.strip("-0.") else number.lstrip("-")


def _cpe_error(column: dict[str, Any], estimator: str) -> str:
    error = column["cpe_mae_rad"].get(estimator)
    half_width = column["cpe_mae_ci95_rad"].get(estimator)
    return "-" if error is None else with_interval(1e3 * error, half_width and 1e3 * half_width)


def _notes(summary: dict[str, Any], names: dict[str, str]) -> Iterator[str]:
    if disturbed := disturbed_sentences(summary):
        yield "\n" + _wrapped(disturbed, "", "")
    if any(summary[role]["unverified"] for role in ROLES):
        counts = " and ".join(f"{summary[role]['unverified']:,} {names[role]}" for role in ROLES)
        text = (
            f"{counts} bursts have a wrong CRC and an unknown payload, so BER and CPE error leave "
            "them out."
        )
        yield "\n" + _wrapped(text, "", "")
    gains = {name: x for name, x in summary["cpe_gain"].items() if x["db"] is not None}
    if gains:
        text = f"Ratio of CPE errors, {names[REFERENCE]} over {names[SUBJECT]}"
        yield "\n" + _wrapped(f"{text} (± is the 95 % interval)", "", "")
    width = max(map(len, gains), default=0)
    at_reference = []
    for name, gain in gains.items():
        codes = [caveat["code"] for caveat in verdict(summary, name)["caveats"]]
        at_reference += [name] * ("at_reference" in codes)
        if "tracking_failed" in codes:
            yield f"  {name:{width}}  none: tracking has failed"
        else:
            ratio, half_db = 10 ** (gain["db"] / 20), gain["ci95_db"]
            half_width = half_db and ratio * half_db * math.log(10) / 20
            yield f"  {name:{width}}  {with_interval(ratio, half_width)}"
    for name in at_reference:
        text = f"`{name}` mostly equals the reference, so its true error is larger than shown."
        yield "\n" + _wrapped(text, "", "")
    if unknown := summary["unknown"]["bursts"]:
        yield f"\nPreambles with nothing readable: {unknown:,}"


def _link_lines(summary: dict[str, Any]) -> Iterator[str]:
    if figures := link_figures(summary["link"], summary):
        yield f"\nThe link, as received ({corrections_made(summary['link'])})"
        for label, value in figures:
            if value is not None:
                yield _wrapped(value, f"  {label:17}", " " * 19)
        if unseen := unseen_flaws(figures):
            yield _wrapped(unseen, "  ", "    ")


def _verdict_lines(summary: dict[str, Any]) -> Iterator[Text]:
    """Both verdicts are equally bold."""
    if not any(summary[role]["bursts"] for role in ROLES):
        return
    answer = summary["verdict"]
    yield Text(answer["headline"], "bold")
    for line in answer["detail"].splitlines():
        yield Text(_wrapped(line, "  ", "  "))
    if frame_errors := answer.get("frame_errors"):
        yield Text(_wrapped(frame_errors["text"], "", "  "), "bold")
    elif frames := summary.get("frame_errors", {}).get("frames"):
        yield Text(f"No frame errors in {counted(frames, 'frame')}", "bold")
    if differences := " ".join(x["text"] for x in answer.get("differences", ())):
        yield Text(_wrapped(differences, "  Differences: ", "    "))
    for caveat in answer["caveats"]:
        yield Text(_wrapped(caveat["text"], "  Caveat: ", "    "), "yellow")


def _wrapped(text: str, first: str, later: str) -> str:
    return textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=later, break_on_hyphens=False
    )
