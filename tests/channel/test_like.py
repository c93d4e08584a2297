"""`channel.like`, on links whose flaws were made apart from the simulator."""

import json
import logging

import numpy as np
import pytest

from testbed.cli.options import settings_from_options
from testbed.config import save_settings, settings_from_json, settings_to_json, with_changes
from testbed.config.loading import load_settings
from testbed.config.responses import read_responses
from testbed.errors import SettingError, UserError
from testbed.experiments.sweep.campaign import run_sweep
from testbed.experiments.sweep.plan import plan_sweep
from testbed.experiments.sweep.simulation import simulate_point
from testbed.receiver import Receiver, Summary
from testbed.recordings.imitation import imitated, survey
from testbed.recordings.stored_settings import StoredSettings, settings_to_store
from tests import radio_flaws

IMAGES = {"tx_image_db": -35, "rx_image_db": -40}


def like(path, samples=None, **keys):
    if samples is not None:
        samples.astype(np.complex64).tofile(path)
    return settings_from_json({"channel": {"like": str(path), **keys}})


@pytest.mark.parametrize(
    "flaws",
    [
        IMAGES,
        IMAGES | {"cfo_hz": 30e3, "leakage_dbc": -25, "tones": [(7.3, -30)]},
        IMAGES | {"spread_samples": 2},
        IMAGES | {"spread_samples": 2, "cfo_hz": 30e3, "filters": True},
        {"back_off_db": 9, "jitter_deg": 1},
    ],
    ids=["flat", "flat with CFO", "multipath", "multipath with CFO", "compressed"],
)
def test_it_predicts_the_gain_of_a_recording(tmp_path, flaws):
    samples = radio_flaws.link(250, **flaws)
    imitation = imitated(like(tmp_path / "iq.cf32", samples))
    for corrections in ("all", "none"):
        choices = {"corrections": corrections, "estimators": "compensated,redundancy", "workers": 1}
        settings = with_changes(imitation, {f"receiver.{key}": x for key, x in choices.items()})
        receiver, summary = Receiver(settings.receiver_options()), Summary()
        summary.add(receiver.feed(samples) + receiver.flush())
        predicted = simulate_point(settings, 500)["cpe_gain"]
        for name, gain in summary.to_json()["cpe_gain"].items():
            assert predicted[name]["db"] == pytest.approx(gain["db"], abs=0.5)


def test_flaws_come_back_as_they_were_made_and_are_told(tmp_path, caplog):
    flaws = IMAGES | {"cfo_hz": -30e3, "leakage_dbc": -30, "jitter_deg": 2, "back_off_db": 8}
    samples = radio_flaws.link(100, snr_db=35, **flaws) + (radio_flaws.POWER / 100) ** 0.5
    with caplog.at_level(logging.INFO):
        channel = imitated(like(tmp_path / "iq.cf32", samples)).channel
    made = {"snr_db": 35, "carrier_leakage_dbc": -30, "dc_dbc": -20, "amplifier_backoff_db": 8}
    assert channel.model_dump(include={*made, *IMAGES}) == pytest.approx(made | IMAGES, abs=1)
    phases_rad = np.radians([channel.tx_image_phase_deg, channel.rx_image_phase_deg])
    assert phases_rad == pytest.approx([0.4, 2.0], abs=0.1)
    assert channel.cfo_hz == pytest.approx(-30e3, abs=20)
    assert channel.phase_noise_deg == pytest.approx(2, rel=0.1)
    assert channel.phase_noise_bandwidth_hz == pytest.approx(20e3, rel=0.25)
    assert "iq.cf32" in caplog.text and f"snr_db={channel.snr_db}" in caplog.text


def test_a_clean_link_gets_no_flaw_and_set_keys_stay(tmp_path):
    settings = like(tmp_path / "iq.cf32", radio_flaws.link(40), cfo_hz=0, droop_db=3)
    channel = imitated(with_changes(settings, {"channel.snr_db": 30})).channel
    assert (channel.snr_db, channel.cfo_hz, channel.droop_db) == (30, 0, 3)
    assert set(channel.model_dump(exclude_defaults=True)) == {"droop_db", "responses", "imitates"}
    assert abs(read_responses(channel.responses)) == pytest.approx(np.ones((40, 1)), abs=0.02)


@pytest.mark.parametrize("spread_samples", [2, 4])
def test_symbols_interfere_as_much_as_on_the_link(tmp_path, spread_samples):
    samples = radio_flaws.link(60, spread_samples=spread_samples)
    receiver, summary = Receiver(), Summary()
    summary.add(receiver.feed(samples) + receiver.flush())
    measured_db = summary.to_json()["link"]["intersymbol_db"]
    found = simulate_point(imitated(like(tmp_path / "iq.cf32", samples)), 60)["link"]
    if spread_samples == 2:  # within the guard: none, or 20 dB under the noise
        assert measured_db is None and (found["intersymbol_db"] or -99) < -60
    else:
        assert found["intersymbol_db"] == pytest.approx(measured_db, abs=2)


def test_other_peoples_packets_give_a_link(shared):
    path, summary = shared / "recordings/wifi_18mbps.cs16", Summary()
    samples = np.fromfile(path, "<i2").astype(np.float32).view(np.complex64) / 2**15
    summary.add((receiver := Receiver()).feed(samples) + receiver.flush())
    real, found = summary.to_json(), simulate_point(imitated(like(path)), 100)
    assert found["cp"]["snr_db"] == pytest.approx(real["wifi"]["snr_db"], abs=1)
    assert found["cp"]["cfo_hz"] == pytest.approx(real["wifi"]["cfo_hz"], abs=100)
    assert found["link"]["flatness_db"] == pytest.approx(real["link"]["flatness_db"], abs=1)


def test_workers_get_the_values_and_a_changed_recording_is_noticed(tmp_path):
    path, samples = tmp_path / "iq.cf32", radio_flaws.link(20, snr_db=20)
    plan = plan_sweep(like(path, samples), ["epsilon=0"], frames=5)
    path.unlink()
    assert str(tmp_path) not in json.dumps(plan.points[0].base)
    run_sweep(plan, tmp_path / "out", 1, with_report=False)
    assert plan_sweep(like(path, samples), ["epsilon=0"], frames=5).fingerprint == plan.fingerprint
    changed = plan_sweep(like(path, radio_flaws.link(20, snr_db=25)), ["epsilon=0"], frames=5)
    with pytest.raises(UserError, match="--force"):
        run_sweep(changed, tmp_path / "out", 1, with_report=False)


def test_a_long_recording_is_read_no_further_than_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "MAX_SAMPLES", 2**18)
    samples = np.concatenate([np.zeros(2**21), radio_flaws.link(5)])
    with pytest.raises(SettingError, match="no CP-OFDM burst .* first 262,144 samples"):
        imitated(like(tmp_path / "iq.cf32", samples))


def test_bad_settings_are_named(tmp_path):
    with pytest.raises(SettingError, match="channel.like: .*gone.cf32"):
        imitated(like(tmp_path / "gone.cf32"))
    (tmp_path / "raw.bin").write_bytes(bytes(range(256)))
    with pytest.raises(SettingError, match="this setting does not take.*cs16"):
        imitated(like(tmp_path / "raw.bin"))
    with pytest.raises(SettingError, match="not measured yet"):
        simulate_point(like(tmp_path / "gone.cf32"), 1)
    for text in ("3:AAAA", "0:", "x", "1:AHwAfA=="):
        with pytest.raises(SettingError, match="channel.responses"):
            settings_from_json({"channel": {"responses": text}})


def test_settings_keep_what_was_set_and_a_recording_names_no_file(tmp_path):
    (tmp_path / "mine.toml").write_text("[channel]\nlike = iq.cf32\nsnr_db = 30\n")
    settings = load_settings(tmp_path / "mine.toml")
    assert settings.channel.like == str(tmp_path / "iq.cf32")
    save_settings(settings, tmp_path / "saved.toml")
    given = load_settings(tmp_path / "saved.toml").channel.model_fields_set
    assert "snr_db" in given and "cfo_hz" not in given
    assert "like" not in settings_to_store(settings)["channel"]
    assert StoredSettings().update(settings_to_json(settings)).channel.like is None


def test_it_switches_off_disturbances_and_skew_unless_they_are_given(tmp_path):
    radio_flaws.link(20, snr_db=20).tofile(tmp_path / "iq.cf32")
    assignments = [f"channel.like={tmp_path / 'iq.cf32'}", "channel.rx_iq_skew_samples=0.1"]
    channel = settings_from_options("loopback-office", assignments).channel
    assert (channel.collision_share, channel.hopper_share, channel.slip_probability) == (0, 0, 0)
    assert (channel.tx_iq_skew_samples, channel.rx_iq_skew_samples) == (0, 0.1)


def test_on_the_command_line_it_replaces_the_set_up_but_not_what_comes_with_it(tmp_path):
    radio_flaws.link(20, snr_db=20, cfo_hz=-5e3).tofile(tmp_path / "iq.cf32")
    assignments = ["channel.snr_db=30", f"channel.like={tmp_path / 'iq.cf32'}"]
    channel = settings_from_options("loopback", assignments).channel
    assert (channel.snr_db, channel.delay_spread_ns, channel.like) == (30, 0, None)
    assert channel.cfo_hz == pytest.approx(-5e3, abs=30)
    assert settings_from_options("loopback", ["channel.like=off"]) == load_settings("loopback")
