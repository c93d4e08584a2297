"""How the summary counts bursts that are marked as disturbed. The marks are set by hand."""

import csv
import json
from collections import Counter
from dataclasses import replace

import h5py
import numpy as np
import pytest
from rich.console import Console
from scipy.io import loadmat

from testbed.cli.live_table import progress_line
from testbed.cli.summary_table import brief_table, summary_table
from testbed.receiver import BurstRecord, Receiver, Summary
from testbed.recordings.export import ResultsWriter
from tests.receiver.test_summary import summarise
from tests.simulation import transmit

COUNTS = ("bursts", "header_ok", "crc_ok", "lost_frames", "disturbed", "disturbances")


@pytest.fixture(scope="module")
def records():
    return transmit(12, snr_db=8, cfo_hz=5e4).receive(residual_cfo=0.05)


def marked(records, kinds, **more):
    return [replace(x, disturbance=kinds.get((x.frame, x.waveform)), **more) for x in records]


def means(summary):
    own = [{k: x for k, x in summary[w].items() if k not in COUNTS} for w in ("uw", "cp")]
    return own, summary["cpe_gain"], summary["link"]


KINDS = {(2, "uw"): "slip", (5, "cp"): "collision", (7, "uw"): "level", (7, "cp"): "collision"}


def test_a_disturbed_frame_is_in_the_counts_and_in_no_mean(records):
    summary, quiet = summarise(marked(records, KINDS)), summarise(records)
    assert means(summary) == means(summarise([x for x in records if x.frame not in (2, 5, 7)]))
    for name in ("uw", "cp"):
        assert [summary[name][key] for key in COUNTS[:4]] == [quiet[name][x] for x in COUNTS[:4]]
    assert summary["uw"]["disturbances"] == {"collision": 0, "slip": 1, "level": 1, "other": 0}
    assert (summary["cp"]["disturbed"], summary["cp"]["disturbances"]["collision"]) == (2, 2)
    counts = {"frames": 3, "of_frames": 12, "left_out": 3, "period_samples": None}
    assert summary["disturbed"] == counts


def test_kept_frames_are_counted_and_stay_in(records):
    summary = summarise(marked(records, KINDS, keep_disturbed=True))
    assert means(summary) == means(summarise(records))
    assert (summary["disturbed"]["frames"], summary["disturbed"]["left_out"]) == (3, 0)


def test_with_every_frame_left_out_only_the_plain_means_remain(records):
    summary = summarise([replace(x, disturbance="other") for x in records])
    assert summary["uw"]["snr_db"] == pytest.approx(summarise(records)["uw"]["snr_db"])
    assert (summary["uw"]["ber"], summary["uw"]["cpe_mae_rad"]) == (None, {})
    assert (summary["cpe_gain"], summary["link"]["bursts"]) == ({}, 0)


def test_reading_the_summary_between_two_bursts_changes_nothing(records):
    summary, records = Summary(), marked(records, KINDS)
    for record in records:
        summary.add([record])
        so_far = summary.to_json()
        if (record.frame, record.waveform) == (0, "uw"):
            assert so_far["uw"]["bits"] == record.bits
    assert so_far == summarise(records)


def test_a_packet_between_the_bursts_does_not_part_them(records):
    uw, cp = marked(records, KINDS)[10:12]
    summary = summarise([uw, BurstRecord("wifi", 0, 0, 0.0, 0.0), cp])
    assert (summary["uw"]["bits"], summary["disturbed"]["of_frames"]) == (0, 1)


def test_a_waiting_burst_outlasts_a_gap_and_a_merge(records):
    first, second = Summary(), Summary()
    first.add(records[:1])
    first.gap()
    first.add(records[2:3])
    second.add(records[4:5])
    first.merge(second)
    first.add(records[6:7])
    summary = first.to_json()
    assert (summary["uw"]["bits"], summary["disturbed"]["of_frames"]) == (4 * records[0].bits, 4)
    assert second.to_json()["uw"]["bits"] == records[0].bits


def period_of(stretches, rng, frame_samples=4200, burst_samples=1900):
    """Each stretch has the samples at which something happens. A burst reports its first."""
    summary = Summary()
    for events in stretches:
        bursts = {}
        for event in np.sort(events).astype(int):
            frame, place = divmod(event, frame_samples)
            if (half := place // burst_samples) < 2:
                start = frame * frame_samples + half * burst_samples
                at = int(np.clip(event - start + rng.integers(-50, 51), 0, burst_samples - 1))
                record = BurstRecord(("uw", "cp")[half], start, burst_samples, 0.0, 0.0, frame)
                bursts.setdefault(start, replace(record, disturbance="slip", disturbance_at=at))
        summary.add(bursts.values())
        summary.gap()
    return summary.to_json()["disturbed"]["period_samples"]


@pytest.mark.parametrize("period", [1024, 3000, 4200, 8192, 65536, 2**20])
def test_twenty_onsets_give_their_period_and_no_divisor(period):
    rng = np.random.default_rng(period)
    for _ in range(10):
        edges = rng.choice(max(29, 60000 // period), 22, replace=False)
        found = period_of([rng.integers(100, 3700) + period * edges], rng)
        assert found == pytest.approx(period, abs=10)


def test_the_period_shows_across_gaps_and_among_other_disturbances():
    rng = np.random.default_rng(0)
    for _ in range(5):
        edges = [rng.integers(8192) + 8192 * np.arange(8) for _ in range(12)]
        stretches = [np.append(x, rng.integers(65536, size=3)) for x in edges]
        assert period_of(stretches, rng) == pytest.approx(8192, abs=10)


@pytest.mark.parametrize(
    ("frame_samples", "burst_samples"), [(4200, 1900), (20000, 1900), (8192, 600)]
)
def test_random_onsets_have_no_period_although_bursts_do(frame_samples, burst_samples):
    rng = np.random.default_rng(1)
    for onsets in [10, 20, 40] * 20 + [300] * 3:
        count = onsets * frame_samples // (2 * burst_samples)
        events = rng.integers(3 * onsets * frame_samples, size=count)
        assert period_of([events], rng, frame_samples, burst_samples) is None


def test_the_terminal_names_kinds_and_period_only_where_there_are_any(records, capsys):
    def printed(summary):
        status = {"summary": summary, "elapsed_s": 1.0, "state": "receiving", "counters": Counter()}
        for text in (summary_table(summary), brief_table(summary), progress_line(status)):
            Console(width=200).print(text)
            yield " ".join(capsys.readouterr().out.split())

    assert not any("isturb" in text for text in printed(summarise(records)))
    summary = summarise(marked(records, KINDS))
    summary["disturbed"]["period_samples"] = 8192
    full, *short = printed(summary)
    assert "collision 0 2 slip 1 0 level 1 0" in full and "3 of 12" in full and "8,192" in full
    assert all("collision 2, slip 1, level 1; every 8,192 samples" in text for text in short)


def test_every_export_has_the_disturbance(tmp_path):
    receiver = Receiver()
    receiver.keep_arrays = True
    records = receiver.feed(transmit(3, snr_db=20).samples) + receiver.flush()
    for ending in ("csv", "jsonl", "mat", "h5"):
        with ResultsWriter(tmp_path / f"a.{ending}") as writer:
            writer.write(marked(records, KINDS))
    rows = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert [row["disturbance"] for row in rows] == ["", "", "", "", "slip", ""]
    assert json.loads((tmp_path / "a.jsonl").read_text().splitlines()[4])["disturbance"] == "slip"
    assert loadmat(tmp_path / "a.mat", squeeze_me=True)["disturbance"][4] == "slip"
    with h5py.File(tmp_path / "a.h5") as file:
        assert [list(file[x]["disturbance"]) for x in ("uw", "cp")] == [[0, 0, 2], [0, 0, 0]]
