import numpy as np
import pytest

from testbed.config import Settings, with_changes
from testbed.errors import UserError
from testbed.experiments.curves import simulated_cpe_curves
from testbed.receiver import Receiver, ReceiverOptions, Summary
from testbed.recordings.imitation import ChannelEstimate, MeasuredLink
from tests import radio_flaws


def test_curves_of_a_measured_link_meet_its_points():
    samples = radio_flaws.link(100, snr_db=24, spread_samples=2, cfo_hz=30e3, jitter_deg=2)
    receiver, summary = Receiver(ReceiverOptions(residual_cfo=0.04)), Summary()
    receiver.keep_detail = True
    summary.add(records := receiver.feed(samples) + receiver.flush())
    seen = summary.to_json()
    bursts = [x for x in records if x.waveform == "cp"]
    estimates = [ChannelEstimate(x.detail.channel, x.window_advance) for x in bursts]
    # Neither the settings' channel nor their gain has a part in it.
    settings = with_changes(Settings(), {"channel.droop_db": 20, "tx.tx_gain_db": -20})
    curves = simulated_cpe_curves(
        settings, [0.04], 100, MeasuredLink.from_summary(seen, estimates, 20e6)
    )
    for name in ("uw", "cp"):
        ratio = curves[name]["compensated"][0] / seen[name]["cpe_mae_rad"]["compensated"]
        assert abs(20 * np.log10(ratio)) < 0.6


def test_a_summary_without_bursts_is_no_link():
    with pytest.raises(UserError, match="no CP-OFDM burst"):
        MeasuredLink.from_summary(Summary().to_json(), [], 20e6)
