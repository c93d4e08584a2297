import numpy as np
import pytest

from testbed.channel import Impairments
from testbed.config import load_settings, with_changes
from testbed.experiments.curves import simulated_cpe_curves
from testbed.experiments.emission import emission, judge
from testbed.experiments.transmitted import ebn0_db, payload_spectrum
from testbed.waveform import PAPER, FrameFormat, make_frame
from testbed.waveform.numerology import EQUAL_RATE


@pytest.mark.parametrize(
    ("waveform", "numerology", "samples", "points"),
    [("uw", PAPER, 3216, 32), ("cp", PAPER, 4000, 48), ("uw", EQUAL_RATE, 4016, 48)],
)
@pytest.mark.parametrize("word", ["zero", "cazac"])
def test_energy_per_bit_is_that_of_the_samples_sent(waveform, numerology, samples, points, word):
    frame_format = FrameFormat(
        "16qam", "3/4", unique_word=word, word_energy=0.3, numerology=numerology
    )
    frames = [make_frame(frame_format, number, level_dbfs=0) for number in range(40)]
    payloads = [frame.samples[getattr(frame, waveform)][-samples:] for frame in frames]
    energy_db = 10 * np.log10(np.sum(np.abs(payloads) ** 2) / 40 / (50 * points * 4))
    assert ebn0_db(frame_format, waveform, 7, coded=False) == pytest.approx(energy_db + 7, abs=0.04)
    assert ebn0_db(frame_format, waveform, 7) == pytest.approx(energy_db + 7 + 1.249, abs=0.04)


def test_cp_sidelobes_are_those_of_rectangular_pulses():
    spectrum = payload_spectrum(FrameFormat(), "cp")
    subcarriers = 64 * spectrum.frequencies
    distances = subcarriers[:, None, None] - PAPER.active_bins[:, None]
    pulses = np.exp(2j * np.pi * distances * np.arange(80) / 64).sum(-1)
    density, offset = np.sum(np.abs(pulses) ** 2, axis=1), np.abs(subcarriers)
    ratio = density[offset >= 28].mean() / density[(offset >= 0.5) & (offset <= 26.5)].mean()
    assert spectrum.sidelobe_db == pytest.approx(10 * np.log10(ratio), abs=0.3)


def test_the_zero_word_has_low_sidelobes_and_a_cazac_word_fills_them():
    zero, cazac = FrameFormat(unique_word="zero"), FrameFormat()
    cp_db = payload_spectrum(zero, "cp").sidelobe_db
    assert payload_spectrum(zero, "uw").sidelobe_db < cp_db - 25
    assert payload_spectrum(cazac, "uw").sidelobe_db > cp_db


def test_the_bandlimited_word_has_sidelobes_20_db_below_cps():
    frame_format = FrameFormat(unique_word="bandlimited")
    uw_db, cp_db = (payload_spectrum(frame_format, name).sidelobe_db for name in ("uw", "cp"))
    assert uw_db < cp_db - 20


def test_quick_curves_give_the_papers_errors():
    changes = {"waveform.unique_word": "zero", "channel.snr_db": 50}
    curves = simulated_cpe_curves(with_changes(load_settings(), changes), [0, 0.1], frames=150)
    assert curves["cp"]["pilot"] == pytest.approx([0, 0.0638], abs=0.004)
    assert curves["uw"]["compensated"] == pytest.approx([0, 0.0524], abs=0.004)


def test_tones_of_known_level_give_their_adjacent_power_and_mask_margin():
    times = np.arange(24_000) / 80
    levels_db = {2: 0, -15: -30, 25: -31, -35: -45}  # by MHz; the mask is at -34 dBr at 25 MHz
    found = judge(
        sum(10 ** (db / 20) * np.exp(2j * np.pi * f * times) for f, db in levels_db.items())
    )
    assert found.acp_db == pytest.approx(-30, abs=0.01)
    assert found.mask_margin_db == pytest.approx(-3, abs=0.01)


def test_regrowth_falls_by_the_amplifiers_order_and_is_worse_for_uw():
    def sent(waveform, backoff_db, gain_db=0):
        sizes = Impairments(amplifier_backoff_db=backoff_db, amplifier_smoothness=1)
        return emission(FrameFormat(unique_word="zero"), waveform, sizes, gain_db)

    # Products of third order fall by 2 dB for each dB, less what the higher orders take.
    assert 4.5 < sent("uw", 15).acp_db - sent("uw", 18).acp_db < 6
    assert sent("uw", 15, gain_db=-3).acp_db == pytest.approx(sent("uw", 18).acp_db, abs=0.01)
    assert sent("uw", 15).acp_db > sent("cp", 15).acp_db
    assert sent("cp", 0).mask_margin_db < 0 < sent("cp", 15).mask_margin_db
