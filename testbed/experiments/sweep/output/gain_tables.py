"""Gains and back-offs in words, alike for the terminal and the report.

The summaries here are those of `naming.for_reading`.
"""

from testbed.experiments.sweep.output.amplifier import MAX_SETUPS
from testbed.experiments.sweep.output.digits import decibels
from testbed.experiments.sweep.output.findings import Cells, by_values
from testbed.experiments.sweep.output.naming import Names
from testbed.experiments.sweep.output.table import gain_cells
from testbed.experiments.sweep.plan import Json
from testbed.waveform.roles import REFERENCE, ROLES, SUBJECT


def target_text(gain: Json) -> str:
    return f"{gain['measure']}={gain['target']:g}"


def gain_notes(gain: Json) -> list[str]:
    return [*gain["notes"], *filter(None, [gain.get("net_gain_note")])]


def _has_net_gain(summary: Json) -> bool:
    return any(gain.get("net_gain_db") is not None for gain in summary["gains"])


def gains_table(summary: Json) -> Cells | None:
    gains, names = summary["gains"], Names(summary)
    heads = ["target", *(names.head(x, "short_title") + " Eb/N0" for x in ROLES), "gain"]
    rows = [[target_text(gain), *gain_cells(gain)] for gain in gains]
    if _has_net_gain(summary):
        heads += ["back-off gain", "net gain"]
        for row, gain in zip(rows, gains, strict=True):
            backoff_db = None if gain["net_gain_db"] is None else gain["backoff_gain_db"]
            row.append(decibels(backoff_db, sign="+"))
            row.append(decibels(gain["net_gain_db"], sign="+") + _ends(gain["net_gain_db_ci95"]))
    return by_values(gains, heads, rows) if gains else None


def _ends(ci95: list[float] | None) -> str:
    """To a tenth of a dB, as the back-off within them is known no better."""
    return f" [{ci95[0]:+.1f}, {ci95[1]:+.1f}]" if ci95 else ""


def gains_caption(summary: Json) -> str:
    text = (
        "In dB, with 95 % intervals. The gain is the difference in the Eb/N0, not the SNR, at "
        f"which the two reach the target. A positive gain is {Names(summary).head(SUBJECT)}'s."
    )
    net = (
        " The net gain adds the difference in output back-off at equal distortion: it is the "
        "saving in the amplifier's saturation power for each bit per second."
    )
    return text + net * _has_net_gain(summary)


def backoffs_table(summary: Json) -> Cells | None:
    setups, names = summary["amplifier"], Names(summary)
    short = [names.head(role, "short_title") for role in ROLES]
    heads = ["Rapp p", "distortion", *(f"{x} PAPR" for x in short)]
    heads += [*(f"{x} back-off" for x in short), "back-off gain"]
    rows = [
        [
            f"{setup['smoothness']:g}",
            decibels(setup["distortion_db"]),
            *(
                decibels(setup[x][key])
                for key in ("papr_1e-3_db", "output_backoff_db")
                for x in ROLES
            ),
            decibels(setup["backoff_gain_db"], sign="+"),
        ]
        for setup in setups
    ]
    return by_values(setups, heads, rows) if setups else None


def backoffs_caption(summary: Json) -> str:
    own = {setup["channel_compresses"] for setup in summary["amplifier"]}
    victim = Names(summary).head(REFERENCE).replace("reference", "the reference")
    levels = {
        False: "the default, 802.11a's strictest EVM limit",
        True: f"what the channel's amplifier does to {victim}",
    }
    level = (
        levels[own.pop()] if len(own) == 1 else f"{levels[True]} or, without one, {levels[False]}"
    )
    return (
        "In dB, computed from the payloads at four times oversampling. One symbol in 1000 exceeds "
        "the PAPR. The output back-off is the saturation power of a simulated Rapp amplifier over "
        "its mean output power, at which each waveform has the same distortion, in and out of "
        f"band together. That level is {level}."
    ) + f" The table ends at {MAX_SETUPS} set-ups." * (len(summary["amplifier"]) == MAX_SETUPS)
