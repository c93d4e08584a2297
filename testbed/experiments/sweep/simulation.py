"""One point over the simulated channel, in this process."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.channel import Channel, Impairments
from testbed.config import Settings
from testbed.experiments.sweep.statistics.tally import WAVEFORMS, Tally, is_measured
from testbed.receiver import Receiver
from testbed.waveform import PAPER, make_frame

_TAIL_SAMPLES = 2048
_REMEMBERED_FRAMES = 16


def _gains_db(settings: Settings) -> tuple[float, float]:
    """As on the loopback radio: TX gain acts before the noise, RX gain after it."""
    tx, rx = settings.radio_for("tx"), settings.radio_for("rx")
    if tx.backend != "loopback":  # a device's gains are on a scale of its own
        return 0.0, 0.0
    return tx.tx_gain_db or 0.0, rx.rx_gain_db or 0.0


def _impairments(settings: Settings) -> Impairments:
    sizes = settings.channel.impairments()
    detuning_hz = settings.radio_for("tx").frequency - settings.radio_for("rx").frequency
    return replace(sizes, cfo_hz=sizes.cfo_hz + detuning_hz, clip_dbfs=sizes.clip_dbfs or 0.0)


def received_frames(settings: Settings, frames: int) -> Iterator[tuple[Array, Array]]:
    """Each frame as received and the taps that it met; then enough idle samples to end the last.

    The draws depend on `channel.seed` alone, so every point of a sweep meets the same ones.
    """
    waveform, (tx_gain_db, rx_gain_db) = settings.waveform, _gains_db(settings)
    frame_format, level_dbfs = waveform.frame_format(), waveform.level_dbfs + tx_gain_db
    rate_hz, power = settings.radio_for("rx").sample_rate, 10 ** (waveform.level_dbfs / 10)
    channel = Channel(_impairments(settings), rate_hz, power, rx_gain_db)
    for number in range(frames):
        frame = make_frame(frame_format, number, waveform.gap_samples, level_dbfs)
        yield channel.apply(frame.samples), channel.taps
    yield channel.apply(np.zeros(_TAIL_SAMPLES)), channel.taps


def _frequency_response(taps: Array) -> Array:
    folds = -(-len(taps) // PAPER.dft_size)
    return np.fft.fft(taps, folds * PAPER.dft_size)[::folds]


def simulate_point(settings: Settings, frames: int) -> dict[str, Any]:
    tally, receiver = Tally(settings.waveform.frame_format()), Receiver(settings.receiver_options())
    sizes = _impairments(settings)
    snr_db = None if sizes.snr_db is None else sizes.snr_db + _gains_db(settings)[0]
    # The true channel of each recent burst that has not been measured yet.
    awaited: dict[tuple[str, int | None], Array] = {}
    for number, (samples, taps) in enumerate(received_frames(settings, frames)):
        records = receiver.feed(samples)
        if number == frames:
            records += receiver.flush()
        else:
            response = _frequency_response(taps)
            for name in WAVEFORMS:
                awaited[name, number] = response
                awaited.pop((name, number - _REMEMBERED_FRAMES), None)
        for record in records:
            channel = awaited.pop((record.waveform, record.frame), None)
            if channel is None or not is_measured(record):
                tally.unreadable += 1
                continue
            middle_s = (record.start + record.sample_count / 2) / receiver.options.sample_rate_hz
            cfo_hz = sizes.cfo_hz + sizes.cfo_drift_hz_per_s * middle_s
            tally.add(record, cfo_hz, None if snr_db is None else (channel, snr_db))
            if not (sizes.phase_noise_deg or sizes.cfo_drift_hz_per_s):
                tally.waveforms[record.waveform].add_line_errors(record)
    for name in WAVEFORMS:
        tally.waveforms[name].missed = frames - tally.waveforms[name].bursts
    return tally.to_json(snr_db)
