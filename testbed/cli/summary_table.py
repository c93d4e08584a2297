"""A summary as a table for the terminal."""

from collections.abc import Iterator
from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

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
)


def summary_table(summary: dict[str, Any]) -> RenderableType:
    """From `Summary.to_json()`. It fits 80 columns; kinds of burst never seen are left out."""
    seen = [name for name in _TITLES if summary[name]["bursts"]]
    kinds = seen if seen == ["wifi"] else list(dict.fromkeys(["uw", "cp", *seen]))
    columns = [summary[name] for name in kinds]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    table.add_column(max_width=28, overflow="fold")
    for name in kinds:
        table.add_column(_TITLES[name], justify="right", min_width=12)

    for label, key, form in _ROWS:
        values = [column.get(key) for column in columns]
        if any(x is not None for x in values) and (key != "lost_frames" or kinds != ["wifi"]):
            table.add_row(
                label, *("-" if x is None else _unsigned_zero(form.format(x)) for x in values)
            )
    if estimators := dict.fromkeys(name for column in columns for name in column["cpe_mae_rad"]):
        table.add_row("Mean |CPE error| (mrad)")
    for name in estimators:
        table.add_row(Text(f"  {name}"), *(_cpe_error(column, name) for column in columns))
    return Group(table, *map(Text, _notes(summary)))


def _unsigned_zero(number: str) -> str:
    return number if number.strip("-0.") else number.lstrip("-")


def _interval(half_width: float | None, scale: float = 1) -> str:
    return "" if half_width is None else f" ± {half_width * scale:.2f}"


def _cpe_error(column: dict[str, Any], estimator: str) -> str:
    error = column["cpe_mae_rad"].get(estimator)
    half_width = column["cpe_mae_ci95_rad"].get(estimator)
    return "-" if error is None else f"{error * 1e3:.2f}{_interval(half_width, 1e3)}"


def _notes(summary: dict[str, Any]) -> Iterator[str]:
    gains = {name: x for name, x in summary["cpe_gain"].items() if x["db"] is not None}
    if gains:
        yield "\nGain of UW over CP in CPE error (± is the 95 % interval)"
    width = max(map(len, gains), default=0)
    for name, gain in gains.items():
        yield f"  {name:{width}}  {gain['db']:+.2f}{_interval(gain['ci95_db'])} dB"
    if any("decision" in summary[name]["cpe_mae_rad"] for name in _TITLES):
        yield "\n`decision` mostly equals the reference, so its true error is larger than shown."
    if unknown := summary["unknown"]["bursts"]:
        yield f"\nPreambles with nothing readable: {unknown:,}"
