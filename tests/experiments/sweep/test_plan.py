import pytest

from testbed.config import load_settings, with_changes
from testbed.errors import UserError
from testbed.experiments.sweep.plan import plan_sweep


def plan(*vary, **changes):
    return plan_sweep(with_changes(load_settings(), changes), vary)


@pytest.mark.parametrize(
    ("vary", "key", "values"),
    [
        ("residual-cfo=0:0.1:0.01", "receiver.residual_cfo", [n / 100 for n in range(11)]),
        ("SNR=10 dB:-10 dB:-10 dB, 30, off", "channel.snr_db", [10, 0, -10, 30, None]),
        ("snr=0:10:4,8,8.0", "channel.snr_db", [0, 4, 8]),
        ("channel.cfo_hz=-1k:1 kHz:1e3", "channel.cfo_hz", [-1000, 0, 1000]),
        ("symbols=10:30:10", "waveform.symbols", [10, 20, 30]),
        ("word=Zero,IEEE802.16", "waveform.unique_word", ["zero", "ieee802.16"]),
        ("code_rate=1/2,3/4", "waveform.code_rate", ["1/2", "3/4"]),
        (
            "estimators=[pilot,decision],pilot",
            "receiver.estimators",
            [["pilot", "decision"], ["pilot"]],
        ),
        ("tx_gain=-10,0", "radio.tx_gain_db", [-10, 0]),
    ],
)
def test_values(vary, key, values):
    assert plan(vary).axes == {key: values}


def test_the_last_key_changes_fastest_and_values_are_validated_together():
    points = plan(
        "modulation=qpsk,64qam", "code_rate=3/4,none", **{"waveform.code_rate": "1/2"}
    ).points
    assert [point.settings().waveform.frame_format().rate.mbps for point in points] == [
        18,
        12,
        54,
        48,
    ]


def test_a_gain_is_varied_where_it_is_in_force():
    points = plan("tx_gain=-3,-6", **{"tx.tx_gain_db": -20}).points
    assert [point.settings().radio_for("tx").tx_gain_db for point in points] == [-3, -6]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        (["snr"], "has no values"),
        (["snr=0:30"], "START:STOP:STEP"),
        (["snr=0:5:30"], "does not lead"),
        (["snr=0:30:0"], "does not lead"),
        (["snr=30:0:5"], "does not lead"),
        (["snr=0:1:1e-300"], "10,000"),
        (["snr=0:100:1", "seed=1:100:1"], "10,000"),
        (["snr=1", "channel.snr_db=2"], "twice"),
        (["modulaton=qpsk"], "nearest is modulation"),
        (["channel.snr=1"], "channel.snr_db"),
        (["residual_cfo=0,0.7"], "At receiver.residual_cfo=0.7"),
        (["modulation=qpsk,64qam", "code_rate=1/2"], "no 64qam at code rate 1/2"),
        (["data_estimator=pilot,absent.py:f"], "Cannot load"),
        (["tx_gain=0,5"], "-90 to 0"),
        (["frequency=1G,2G"], "no effect in simulation"),
        (["uri=loopback,ip:127.0.0.1"], "either simulated or on radios"),
    ],
)
def test_refusals(vary, message):
    with pytest.raises(UserError, match=message):
        plan(*vary)


def test_the_simulated_channel_cannot_be_varied_on_radios():
    with pytest.raises(UserError, match="vary tx_gain"):
        plan("snr=1,2", **{"radio.uri": "ip:127.0.0.1"})
