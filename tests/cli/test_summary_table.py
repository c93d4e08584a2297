"""The link's figures and the verdict, in the terminal and in `doctor`."""

import json
from collections import defaultdict
from functools import partial

import numpy as np
import pytest
from rich.console import Console

from testbed.channel import Channel, Impairments
from testbed.cli.live_table import live_table, progress_line
from testbed.cli.summary_table import brief_table, summary_table
from testbed.doctor import link
from testbed.doctor.installation import report_lines
from testbed.receiver import Receiver, ReceiverOptions, Summary
from testbed.receiver.results.verdict import verdict
from testbed.waveform import FrameFormat, make_frame
from tests.cli.test_file_commands import uwofdm


def measured(impairments, frame_format=None, **options):
    channel, receiver = Channel(impairments, 20e6, 10**-1.5), Receiver(ReceiverOptions(**options))
    frame_format = frame_format or FrameFormat()
    frames = [channel.apply(make_frame(frame_format, n).samples) for n in range(13)]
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
    assert "No verdict: tracking has failed" in shown and "less CPE error" not in shown


def test_figures_that_leave_out_failed_bursts_say_so():
    summary = measured(Impairments(snr_db=30))
    assert "wrong CRC" not in table(summary)
    summary["uw"]["unverified"] = 3
    assert "3 UW-OFDM and 0 CP-OFDM bursts have a wrong CRC" in table(summary)


def status_of(summary, reference):
    radio = {"simulated": True, "frequency_hz": 2.45e9, "sample_rate_hz": 20e6}
    status = {"summary": summary, "settings": {"waveform": {"reference": reference}}}
    status |= {"radios": {"rx": radio}, "elapsed_s": 1, "state": "receiving", "advice": ""}
    return status | {"counters": defaultdict(int), "recorder": None, "warnings": []}


@pytest.fixture(scope="module")
def spread():
    return measured(Impairments(snr_db=30), FrameFormat(reference="dft-spread", order="alternate"))


def test_the_reference_has_its_name_also_before_the_first_header(spread):
    for summary, setting in ((spread, "802.11a"), (Summary().to_json(), "dft-spread")):
        status = status_of(summary, setting)
        for is_brief in (False, True):
            shown = table(status, partial(live_table, is_brief=is_brief))
            assert "UW-OFDM DFT-s-OFDM" in shown and "CP-OFDM" not in shown
        assert "| DFT-s " in progress_line(status)


def test_the_ratio_of_the_errors_is_no_figure_in_decibels(spread):
    gain = {"db": 6.0206, "ci95_db": 0.3, "frames": 13}
    shown = table(spread | {"cpe_gain": {"pilot": gain}})
    assert "Ratio of CPE errors, DFT-s-OFDM over UW-OFDM" in shown
    assert "pilot 2.00 ± 0.07 The link" in shown


def test_both_verdicts_and_the_differences_fit_a_terminal_of_24_lines(spread):
    assert "No frame errors in 13 frames" in table(spread)
    summary = spread | {"frame_errors": {"frames": 400, "uw": 50, "cp": 12, "p_value": 1e-6}}
    summary["verdict"] = verdict(summary)
    for layout in (summary_table, brief_table):
        shown = table(summary, layout)
        assert "DFT-s-OFDM has fewer frame errors: 12 of 400, against 50" in shown
        assert "Differences: UW-OFDM carries 17 % less data: 10 against 12 Mb/s." in shown
        assert "GMI (bits per data point) 2.00 2.00" in shown
    assert len(Console(width=80).render_lines(live_table(status_of(summary, ""), True))) < 24


def test_real_packets_show_their_link(shared):
    arguments = ("analyze", shared / "recordings/wifi_18mbps.cs16", "--sample-rate", "20M")
    figures = json.loads(uwofdm(*arguments, "--json"))["link"]
    shown = words(uwofdm(*arguments).splitlines()[1:])
    assert f"carrier leakage {figures['carrier_leakage_dbc']:.1f} dBc" in shown
