"""Quick simulated curves to draw behind a live measurement."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from testbed.arrays import Array
from testbed.config import Settings, with_changes
from testbed.config.radio import RadioSettings
from testbed.experiments.sweep.simulation import received_frames
from testbed.receiver import Receiver, Summary
from testbed.recordings.imitation import MeasuredLink
from testbed.waveform.roles import ROLES

Curves = dict[str, dict[str, Array]]


def simulated_cpe_curves(
    settings: Settings,
    epsilons: Sequence[float] | Array,
    frames: int = 100,
    measured: MeasuredLink | None = None,
) -> Curves:
    """The mean absolute CPE error in rad as `curves[waveform][estimator]`, one value for each ε.

    The frames pass `settings.channel`, also if the settings name a radio, and the whole receiver.
    With `measured` they pass an imitation of that link instead. Where no burst could be measured,
    the value is NaN.
    """
    if measured is not None:
        keys = {f"channel.{key}": value for key, value in measured.channel_keys().items()}
        plain = {"radio": RadioSettings(sample_rate=measured.sample_rate_hz)}
        plain |= dict.fromkeys(("tx", "rx"), RadioSettings())
        settings = with_changes(settings.model_copy(update=plain), keys)
    options = replace(settings.receiver_options(), workers=1)
    receivers = [Receiver(replace(options, residual_cfo=float(e))) for e in epsilons]
    summaries = [Summary() for _ in receivers]
    for samples, _ in received_frames(settings, frames):
        for receiver, summary in zip(receivers, summaries, strict=True):
            summary.add(receiver.feed(samples))
    names = [name.rpartition(":")[2] for name in options.estimators]
    results = [summary.to_json() for summary in summaries]
    return {
        waveform: {
            name: np.array([r[waveform]["cpe_mae_rad"].get(name, np.nan) for r in results])
            for name in names
        }
        for waveform in ROLES
    }
