import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.config import (
    Settings,
    load_settings,
    save_settings,
    settings_to_json,
    shipped_configs,
    with_changes,
)
from testbed.config.values import format_hertz, parse_hertz
from testbed.errors import SettingError, UserError

CLEAN = """# Gerät, 25 °C
[radio]
frequency = 915e6
sample_rate = 10e6
[waveform]
modulation = "16qam"
unique_word = "ieee802.16"
[receiver]
estimators = ["pilot", "decision"]
"""
TYPED = """[Radio]
Frequency = 0.915 GHz  # no quotes
SAMPLE-RATE = “10M”
[WAVEFORM]
modulation = QAM16
unique_word = "IEEE 802.16"
[receiver]
estimators = "Pilot, DECISION"
"""
SCALARS = st.none() | st.booleans() | st.floats() | st.integers() | st.text("19e.-/[], \0aMé")
CHANGES = {
    "radio.frequency": 915e6,
    "radio.sample_rate": 10e6,
    "waveform.modulation": "16qam",
    "waveform.unique_word": "ieee802.16",
    "receiver.estimators": ["pilot", "decision"],
}


@pytest.mark.parametrize("text", [CLEAN, TYPED])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(text, end, encoding, tmp_path):
    (tmp_path / "a.toml").write_bytes(text.replace("\n", end).encode(encoding))
    assert load_settings(tmp_path / "a.toml") == with_changes(Settings(), CHANGES)


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        *(("radio.sample_rate", x, 20e6) for x in ("20M", "20e6", "20 mhz", "20 MS/s", "20Msps")),
        ("radio.frequency", "2.45 GHz", 2.45e9),
        ("channel.cfo_hz", "−1.5\xa0kHz", -1500),
        ("channel.snr_db", "20 dB", 20),
        ("channel.delay_spread_ns", "100 ns", 100),
        ("waveform.level_dbfs", "-12 dBFS", -12),
        ("waveform.symbols", "1e2", 100),
        ("waveform.word_energy", "4/52", 4 / 52),
        ("waveform.code_rate", "0.75", "3/4"),
        ("waveform.code_rate", "None", None),
        ("waveform.modulation", '"64-QAM"', "64qam"),
        ("waveform.pilot_indices", "[1, 2, 3, 0]", [1, 2, 3, 0]),
        ("receiver.residual_cfo", "Natural", "natural"),
        ("receiver.estimators", "ALL", ["pilot", "compensated", "redundancy", "decision"]),
    ],
)
def test_values_as_typed(name, text, value):
    section, key = name.split(".")
    assert settings_to_json(with_changes(Settings(), {name.upper(): text}))[section][key] == value


@given(st.integers(-(10**10) + 1, 10**10 - 1))
def test_frequencies_read_back_exactly(hertz):
    assert parse_hertz(format_hertz(hertz)) == hertz


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[waveform]\nsymbls = 3", "'waveform.symbls': the nearest is waveform.symbols"),
        ("[wavefrom]\nsymbols = 3", "the nearest is waveform"),
        ("[radio]\nsnr_db = 3", "the nearest is channel.snr_db"),
        ("[waveform]\nsymbols = 99999999", "waveform.symbols cannot be 99999999.*2 to 1366"),
        ("[waveform]\nsymbols = 1000", "waveform.symbols.*6 to 683"),
        ("[waveform]\ngap_samples = true", "waveform.gap_samples.*whole number"),
        ("[waveform]\nsymbols = 20\nSymbols = 30", "twice"),
        ("[waveform]\ncode_rate = 2/3", "waveform.code_rate.*1/2 or 3/4"),
        ("[waveform]\nmodulation = '8psk'", "bpsk, qpsk, 16qam, 64qam"),
        ("[waveform]\npilot_indices = [1, 2, 3, 20]", "waveform.pilot_indices.*0 to 19"),
        ("[waveform]\nunique_word = 'cazak'", "waveform.unique_word.*cazac"),
        ("[radio]\nfrequency = 2,45 GHz", "radio.frequency cannot be '2,45 GHz'"),
        ("[receiver]\nresidual_cfo = nan", "-0.5 to 0.5, or natural"),
        ("[receiver]\nestimators = 'pilto'", "receiver.estimators.*pilot"),
        ("[receiver]\nestimators = []", "one or more"),
        ("version = 2", "version cannot be 2"),
        ("\n[radio\n", "line 2"),
        pytest.param("a = " + "[" * 50_000, "line", id="deep"),
        pytest.param("#" * 2**21, "limit", id="long"),
    ],
)
def test_an_error_names_file_key_and_range(text, message, tmp_path):
    (tmp_path / "bench.toml").write_text(text)
    with pytest.raises(SettingError, match=f"bench.toml.*{message}"):
        load_settings(tmp_path / "bench.toml")


@given(
    st.sampled_from(
        [f"{s}.{k}" for s in ("waveform", "receiver") for k in settings_to_json(Settings())[s]]
    ),
    SCALARS | st.lists(SCALARS, max_size=4),
)
def test_any_value_is_usable_or_refused_by_name(name, value):
    try:
        assert with_changes(Settings(), {name: value}).receiver_options().sample_rate_hz == 20e6
    except SettingError as error:
        assert name.partition(".")[0] in str(error)


def test_shipped_set_ups_by_name():
    assert load_settings("LoopBack").receiver.residual_cfo == 0.05
    with pytest.raises(SettingError, match="nearest set-up is loopback"):
        load_settings("lopback")


@pytest.mark.parametrize("name", shipped_configs())
def test_saved_settings_load_back_equal(name, tmp_path):
    changes = {"channel.snr_db": None, "tx.frequency": "2.45G", "radio.frequency": "915M"}
    settings = with_changes(load_settings(name), changes | {"waveform.unique_word": [1, "-1j"] * 8})
    save_settings(settings, tmp_path / "a.toml")
    assert settings_to_json(load_settings(tmp_path / "a.toml")) == settings_to_json(settings)
    with pytest.raises(UserError, match="--force"):
        save_settings(Settings(), tmp_path / "a.toml")
    save_settings(Settings(), tmp_path / "a.toml", force=True)
    assert load_settings(tmp_path / "a.toml") == Settings()


def test_the_manual_lists_every_key():
    manual = (Path(__file__).parents[2] / "docs/settings.md").read_text()
    sections = settings_to_json(Settings())
    assert {*sections["waveform"], *sections["receiver"]} <= set(re.findall(r"`(\w+)`", manual))
