"""Gains on made-up curves, whose true crossings are known."""

import numpy as np
import pytest

from testbed.errors import SettingError
from testbed.experiments.sweep.statistics.gains import find_gain, find_gains
from testbed.experiments.sweep.statistics.targets import Target, parse_targets

TARGET = Target("fer", 0.05)


def point(ebn0_db, failed, **values):
    """`failed` says of each waveform's frames, in order, whether they were lost."""
    result = {"values": {"channel.snr_db": ebn0_db, **values}, "groups": {}}
    for name, lost in failed.items():
        errors = int(lost.sum())
        result[name] = {"ebn0_db": ebn0_db, "sent": len(lost), "frame_errors": errors}
        result[name]["fer"] = errors / len(lost)
        groups = np.arange(len(lost)) % 50
        counts = {"sent": np.bincount(groups), "frame_errors": np.bincount(groups, lost)}
        result["groups"][name] = counts
    return result


def fading_curve(rng, shared, frames=(3000, 3000, 3000, 4000, 6000)):
    """A frame needs an exponentially distributed Eb/N0, with UW 1.5 dB less than CP."""
    uw, own = rng.exponential(2, (2, max(frames)))
    needed = {"uw": uw, "cp": np.where(rng.random(len(uw)) < shared, uw, own) + 1.5}
    return [
        point(ebn0_db, {name: x[:count] > ebn0_db for name, x in needed.items()})
        for ebn0_db, count in zip((3, 4.5, 6, 7.5, 9), frames, strict=True)
    ]


def exact_curve(rates, **values):
    lost = [np.arange(1000) < 1000 * rate for rate in rates]
    return [point(2.0 * n, {"uw": x, "cp": x}, **values) for n, x in enumerate(lost)]


def test_intervals_cover_the_truth_and_pairing_narrows_them():
    rng, widths = np.random.default_rng(1), []
    for shared in (0, 0.9):
        gains = [find_gain(fading_curve(rng, shared), TARGET) for _ in range(250)]
        low, high = np.transpose([gain["gain_db_ci95"] for gain in gains])
        assert np.mean((low <= 1.5) & (high >= 1.5)) == pytest.approx(0.95, abs=0.03)
        widths.append(np.mean(high - low))
        low, high = np.transpose([gain["uw"]["ebn0_db_ci95"] for gain in gains])
        crossing_db = -2 * np.log(0.05)
        assert np.mean((low <= crossing_db) & (crossing_db <= high)) > 0.92
    assert widths[1] < 0.75 * widths[0]


def test_the_crossing_is_interpolated_on_a_logarithmic_scale_for_each_curve():
    points = exact_curve([0.9, 0.1, 0.025], word="a")[::-1] + exact_curve([0.4, 0.025], word="b")
    summary = {"vary": {"word": ["a", "b"], "channel.snr_db": [0, 2, 4]}, "points": points}
    first, second = find_gains(summary, [TARGET])
    assert (first["values"], second["values"]) == ({"word": "a"}, {"word": "b"})
    assert [first["uw"]["ebn0_db"], second["cp"]["ebn0_db"]] == pytest.approx([3, 1.5])
    assert (first["gain_db"], first["gain_db_ci95"], first["notes"]) == (0, [0, 0], [])


@pytest.mark.parametrize(
    ("rates", "has_gain", "note"),
    [
        ([0.9, 0.2], False, "does not cross: it is still at 0.2"),
        ([0.02, 0.01], False, "does not cross: it is already at 0.02"),
        ([0.9, 0], False, "falls to no errors"),
        ([0.9], False, "fewer than two points"),
        ([0.9, 0.02], True, "smaller steps"),
        ([0.06, 0.003], True, "Few bursts had errors"),
        ([0.2, 0.02, 0.3], True, "rises above the target again"),
        ([0.2, 0.03], True, None),
    ],
)
def test_a_doubtful_crossing_says_why(rates, has_gain, note):
    gain = find_gain(exact_curve(rates), TARGET)
    assert (gain["gain_db"] is not None) == has_gain
    assert note in " ".join(gain["notes"]) if note else not gain["notes"]


def test_a_crossing_at_the_edge_of_the_sweep_has_no_interval():
    lost = [np.arange(1000) < 500, np.arange(1000) % 50 < 2]
    gain = find_gain([point(n, {"uw": x, "cp": x}) for n, x in enumerate(lost)], TARGET)
    assert gain["gain_db_ci95"] is None and "Widen the sweep" in gain["notes"][-1]


def test_targets_as_people_type_them():
    axes = {"channel.snr_db": [0, 5]}
    typed = ["FER = 2 %", "0.02,coded-ber=1E-5"]
    assert parse_targets(typed, axes) == [("fer", 0.02), ("coded_ber", 1e-5)]
    for wrong in ("fer=2", "evm=0.1", "fer=", "ber=0", "ber=nan", "0,02"):
        with pytest.raises(SettingError, match="write fer=0.02"):
            parse_targets([wrong], axes)
    with pytest.raises(SettingError, match="vary snr"):
        parse_targets(typed, {"channel.snr_db": [0, None], "channel.seed": [1, 2]})


def test_a_gain_carries_the_caveats_of_the_points_that_it_rests_on():
    points = exact_curve([0.2, 0.03, 0.01])
    for index, text in ((1, "Clipped."), (2, "Far from the crossing.")):
        points[index]["verdict"] = {"caveats": [{"code": text, "text": text}]}
    assert find_gain(points, TARGET)["notes"] == ["Clipped."]
