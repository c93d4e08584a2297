"""A transmitter's report is dropped, and the run stalls, if one value cannot travel."""

import json

import numpy as np
import pytest

from testbed.config import Settings, with_changes
from testbed.config.channel import ChannelSettings
from testbed.config.responses import responses_text
from testbed.live.changes import TRANSMITTER_KEYS, adopted, transmitter_values, vetted
from testbed.live.wire.messages import MAX_COMMAND_BYTES

TONE = {"frequency_hz": 3e5, "level_dbc": -25}
VALUES = {"static_multipath": True, "adc_bits": 8, "seed": 2, "tones": "-25@0.3M,-30@1M"}
VALUES |= dict.fromkeys(("clip_dbfs", "tx_image_db", "rx_image_db"), -20)
VALUES |= {"slip_samples": -6, "collision_length_us": 100}
VALUES |= {"responses": responses_text(np.ones((2, 3))), "imitates": "a recording"}
CHANGES = [
    {f"channel.{key}": VALUES.get(key, 0.5)}
    for key in ChannelSettings.model_fields
    if f"channel.{key}" in TRANSMITTER_KEYS
]


@pytest.mark.parametrize("change", [*CHANGES, {"channel.tones": [TONE]}], ids=str)
def test_each_channel_key_reaches_the_transmitter_and_comes_back(change):
    start = Settings()
    wanted = with_changes(start, vetted(change, start, start))
    reported = json.loads(json.dumps(transmitter_values(wanted)))
    assert start.channel != wanted.channel == adopted(reported, start, start).channel


def test_many_measured_responses_do_not_overfill_a_report():
    settings = with_changes(Settings(), {"channel.responses": responses_text(np.ones((300, 64)))})
    assert len(json.dumps(transmitter_values(settings))) < MAX_COMMAND_BYTES
