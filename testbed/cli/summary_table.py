"""A summary as a table for the terminal."""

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

WIDTH = 80
_TITLES = {"uw": "UW-OFDM", "cp": "CP-OFDM", "wifi": "Other 802.11a/g"}
_ROWS = (
    ("Bursts", "bursts", "{:,}"),
    ("CRC correct", "crc_ok", "{:,}"),
    ("Lost frames", "lost_frames", "{:,}"),
    ("CFO (Hz)", "cfo_hz", "{:,.1f}"),
    ("Residual CFO (spacings)", "residual_cfo", "{:.4f}"),
    ("SNR (dB)", "snr_db", "{:.1f}"),
    ("EVM (dB)", "evm_db", "{:.1f}"),
    ("BER before decoding", "ber", "{:.3g}"),
    ("BER after decoding", "coded_ber", "{:.3g}"),
    ("Mean power (dBFS)", "power_dbfs", "{:.1f}"),
    ("PAPR (dB)", "papr_db", "{:.1f}"),
    ("Net rate (Mb/s)", "net_rate_mbps", "{:.2f}"),
    ("Payload rate (Mb/s)", "payload_rate_mbps", "{:.2f}"),
    ("Occupied bandwidth (MHz)", "bandwidth_hz", "{:.2f}"),
)
_BRIEF_ROWS = ("bursts", "crc_ok", "snr_db", "evm_db", "ber", "payload_rate_mbps", "bandwidth_hz")
_UNITS = {"bandwidth_hz": 1e6}


def summary_table(summary: dict[str, Any], verdict_first: bool = False) -> RenderableType:
    """From `Summary.to_json()`. It fits 80 columns; kinds of burst never seen are left out."""
    figures: list[RenderableType] = [_waveform_table(summary)]
    figures += map(Text, (*_notes(summary), *_link_lines(summary)))
    if not (summary["uw"]["bursts"] or summary["cp"]["bursts"]):
        return Group(*figures)
    answer = list(_verdict_lines(summary["verdict"]))
    return Group(*answer, "", *figures) if verdict_first else Group(*figures, "", *answer)


def brief_table(summary: dict[str, Any]) -> RenderableType:
    """For a terminal of 24 lines."""
    has_ours = summary["uw"]["bursts"] or summary["cp"]["bursts"]
    answer = _verdict_lines(summary["verdict"]) if has_ours else ()
    flaws = "; ".join(f"{x.label} {x.value}" for x in link_figures(summary["link"]) if x.value)
    link = [Text(_wrapped(flaws, "Link: ", "  "))] if flaws else []
    counts = disturbed_counts(summary)
    disturbed = [Text(_wrapped(counts, "Disturbed bursts: ", "  "))] if counts else []
    return Group(*answer, _waveform_table(summary, is_brief=True), *disturbed, *link)


def _waveform_table(summary: dict[str, Any], is_brief: bool = False) -> Table:
    seen = [name for name in _TITLES if summary[name]["bursts"]]
    kinds = seen if seen == ["wifi"] else list(dict.fromkeys(["uw", "cp", *seen]))
    columns = [summary[name] for name in kinds]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    table.add_column(max_width=28, overflow="fold")
    for name in kinds:
        table.add_column(_TITLES[name], justify="right", min_width=12)

    for label, key, form in _ROWS:
        if is_brief and key not in _BRIEF_ROWS:
            continue
        values = [column.get(key) for column in columns]
        if any(x is not None for x in values) and (key != "lost_frames" or kinds != ["wifi"]):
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


def _interval(half_width: float | None, scale: float = 1) -> str:
    return "" if half_width is None else f" ± {half_width * scale:.2f}"


def _cpe_error(column: dict[str, Any], estimator: str) -> str:
    error = column["cpe_mae_rad"].get(estimator)
    half_width = column["cpe_mae_ci95_rad"].get(estimator)
    return "-" if error is None else f"{error * 1e3:.2f}{_interval(half_width, 1e3)}"


def _notes(summary: dict[str, Any]) -> Iterator[str]:
    if disturbed := disturbed_sentences(summary):
        yield "\n" + _wrapped(disturbed, "", "")
    uw_failed, cp_failed = (summary[name]["unverified"] for name in ("uw", "cp"))
    if uw_failed or cp_failed:
        text = (
            f"{uw_failed:,} UW-OFDM and {cp_failed:,} CP-OFDM bursts have a wrong CRC and an "
            "unknown payload, so BER and CPE error leave them out."
        )
        yield "\n" + _wrapped(text, "", "")
    gains = {name: x for name, x in summary["cpe_gain"].items() if x["db"] is not None}
    if gains:
        yield "\nGain of UW over CP in CPE error (± is the 95 % interval)"
    width = max(map(len, gains), default=0)
    at_reference = []
    for name, gain in gains.items():
        codes = [caveat["code"] for caveat in verdict(summary, name)["caveats"]]
        at_reference += [name] * ("at_reference" in codes)
        if "tracking_failed" in codes:
            yield f"  {name:{width}}  none: tracking has failed"
        else:
            yield f"  {name:{width}}  {gain['db']:+.2f}{_interval(gain['ci95_db'])} dB"
    for name in at_reference:
        yield f"\n`{name}` mostly equals the reference, so its true error is larger than shown."
    if unknown := summary["unknown"]["bursts"]:
        yield f"\nPreambles with nothing readable: {unknown:,}"


def _link_lines(summary: dict[str, Any]) -> Iterator[str]:
    if figures := link_figures(summary["link"]):
        yield f"\nThe link, as received ({corrections_made(summary['link'])})"
        for label, value in figures:
            if value is not None:
                yield _wrapped(value, f"  {label:17}", " " * 19)
        if unseen := unseen_flaws(figures):
            yield _wrapped(unseen, "  ", "    ")


def _verdict_lines(answer: dict[str, Any]) -> Iterator[Text]:
    yield Text(answer["headline"], "bold")
    for line in answer["detail"].splitlines():
        yield Text(_wrapped(line, "  ", "  "))
    for caveat in answer["caveats"]:
        yield Text(_wrapped(caveat["text"], "  Caveat: ", "    "), "yellow")


def _wrapped(text: str, first: str, later: str) -> str:
    return textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=later, break_on_hyphens=False
    )
