"""The link's figures and the verdict, in the terminal and in `doctor`."""

import json

import numpy as np
from rich.console import Console

from testbed.channel import Channel, Impairments
from testbed.cli.summary_table import brief_table, summary_table
from testbed.doctor import link
from testbed.doctor.installation import report_lines
from testbed.receiver import Receiver, ReceiverOptions, Summary
from testbed.waveform import FrameFormat, make_frame
from tests.cli.test_file_commands import uwofdm


def measured(impairments, **options):
    channel, receiver = Channel(impairments, 20e6, 10**-1.5), Receiver(ReceiverOptions(**options))
    frames = [channel.apply(make_frame(FrameFormat(), n).samples) for n in range(13)]
    summary = Summary()
    summary.add(receiver.feed(np.concatenate(frames)) + receiver.flush())
    return summary.to_json()


def words(lines):
    assert max(map(len, lines)) <= 80
    return " ".join(" ".join(lines).split())


def table(summary, layout=summary_table):
    console = Console(width=200)
    with console.capture() as captured:
        console.print(layout(summary))
    return words(captured.get().splitlines())


def test_a_flaw_left_in_is_shown_with_its_remedy():
    summary = measured(Impairments(snr_db=40, rx_image_db=-30), corrections="none")
    checks = [link._bursts("uw", summary["uw"]), *link._flaws(summary), *link._verdict(summary)]
    shown, report = table(summary), words(report_lines(checks))
    for text in (shown, report, table(summary, brief_table)):
        assert f"IQ image {summary['link']['image_db']:.1f} dB" in text
        assert summary["verdict"]["headline"] in text
        assert "Add image to receiver.corrections." in text
    assert "Payload rate (Mb/s) 10.00 12.00 Occupied bandwidth (MHz) 16.25 16.25" in shown
    assert "payload rate 10.00 Mb/s in 16.25 MHz" in report and "warning caveat" in report


def test_no_gain_is_shown_once_tracking_has_failed():
    shown = table(measured(Impairments(snr_db=30, cfo_hz=200e3), residual_cfo="natural"))
    assert "compensated none: tracking has failed" in shown
    assert "No verdict: tracking has failed" in shown and "wins" not in shown


def test_figures_that_leave_out_failed_bursts_say_so():
    summary = measured(Impairments(snr_db=30))
    assert "wrong CRC" not in table(summary)
    summary["uw"]["unverified"] = 3
    assert "3 UW-OFDM and 0 CP-OFDM bursts have a wrong CRC" in table(summary)


def test_real_packets_show_their_link(shared):
    arguments = ("analyze", shared / "recordings/wifi_18mbps.cs16", "--sample-rate", "20M")
    figures = json.loads(uwofdm(*arguments, "--json"))["link"]
    shown = words(uwofdm(*arguments).splitlines()[1:])
    assert f"carrier leakage {figures['carrier_leakage_dbc']:.1f} dBc" in shown
