import secrets
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import pytest

from testbed.config import Settings, with_changes
from testbed.radios import loopback
from testbed.radios.protocol import RadioError


@pytest.fixture
def link():
    """Opens both ends, and connects them."""
    with ExitStack() as stack:

        def link(**changes):
            changes = {key.replace("__", "."): value for key, value in changes.items()}
            own = {"radio.uri": f"loopback:{secrets.token_hex(6)}", "channel.snr_db": "off"}
            settings = with_changes(Settings(), own | changes)
            sink = stack.enter_context(closing(loopback.open_sink(settings)))
            source = stack.enter_context(closing(loopback.open_source(settings)))
            while not sink.ready(0.01):
                source.receive()
            return sink, source, settings

        yield link


def blocks_until_the_end(source):
    blocks = []
    while (block := source.receive()) is None or len(block.samples):
        blocks += [block] if block else []
    return blocks


def carried(sink, source, frames, reader_is_late=False):
    def send():
        for frame in frames:
            while not sink.ready(0.01):
                pass
            sink.send([frame])

    with ThreadPoolExecutor(2) as pool:
        sending = pool.submit(send)
        if reader_is_late:
            sending.result()
        reading = pool.submit(blocks_until_the_end, source)
        sending.result()
        sink.drained(60)
        sink.send([np.zeros(1, np.complex64)])
        sink.drained(60)
        sink.close()
        return reading.result()


def numbered(count, length):
    return [np.full(length, number / count, np.complex64) for number in range(count)]


def test_samples_arrive_unchanged_and_no_sooner_than_real_time(link):
    sink, source, _ = link(radio__sample_rate=1e6)
    frames, began = numbered(30, 10_000), time.monotonic()
    blocks = carried(sink, source, frames)[:-1]
    assert time.monotonic() - began >= 0.3
    assert np.array_equal([block.samples for block in blocks], frames)
    assert not any(block.gap for block in blocks)


@pytest.mark.parametrize(
    "changes", [{"channel__drop_probability": 0.4}, {"channel__lossless": False}]
)
def test_what_is_dropped_is_reported_to_the_sample(link, changes):
    sink, source, _ = link(radio__sample_rate=5e6, **changes)
    blocks = carried(sink, source, numbered(32, 100_000), "channel__lossless" in changes)
    position = 0
    for block in blocks:
        position += block.gap.missing_samples if block.gap else 0
        assert block.samples[0] == position / 100_000 / 32 % 1
        position += len(block.samples)
    assert {block.gap.reason for block in blocks if block.gap} == {"overflow"}


def test_tx_gain_moves_the_signal_and_rx_gain_the_noise_too(link):
    sink, source, _ = link(radio__tx_gain_db=-20, radio__rx_gain_db=6, channel__snr_db=25)
    samples = carried(sink, source, [np.ones(100_000, np.complex64)])[0].samples
    assert 20 * np.log10(abs(samples.mean())) == pytest.approx(-14, abs=0.05)
    assert 10 * np.log10(samples.var()) == pytest.approx(-15 - 25 + 6, abs=0.1)


def test_samples_from_before_a_retune_are_not_delivered(link):
    sink, source, settings = link()
    tone = np.full(64, 0.5, np.complex64)
    sink.send([tone])
    source.adjust(with_changes(settings, {"rx.frequency": 2.45e9 - 20e6 / 64}))
    block = carried(sink, source, [tone])[0]
    assert (block.gap.reason, block.gap.missing_samples) == ("retune", 64)
    assert np.allclose(block.samples, 0.5 * np.exp(2j * np.pi * np.arange(64) / 64), atol=1e-6)


def test_a_second_receiver_and_another_rate_are_refused(link):
    *_, settings = link()
    with pytest.raises(RadioError, match="is busy"):
        loopback.open_source(settings)
    with pytest.raises(RadioError, match="10 MS/s and the receiver at 20 MS/s"):
        link(tx__sample_rate=10e6)


def test_a_tone_outside_the_sampled_band_is_refused(link):
    with pytest.raises(RadioError, match="within ±10 MHz"):
        link(channel__tones="-20@11M")
