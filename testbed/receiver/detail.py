"""The arrays behind the plots of one burst."""

from functools import cache

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import from_grid
from testbed.receiver.observation import Observation
from testbed.receiver.pilots import pilot_leakage, pilot_offset
from testbed.receiver.record import BurstDetail
from testbed.waveform.numerology import PAPER
from testbed.waveform.preamble import ACTIVE_BINS, SUBCARRIERS

_EPSILONS = np.linspace(-0.2, 0.2, 17)
_leakage = cache(pilot_leakage)


def burst_detail(
    observed: Observation, points: Array, sent: Array, is_foreign: bool
) -> BurstDetail:
    scheme, channel = observed.scheme, observed.channel
    equalized = from_grid(points, scheme.symbols)
    errors = np.mean(np.abs(equalized - from_grid(sent, scheme.symbols)) ** 2, axis=0)
    if is_foreign:  # in their order, the points would spell out someone else's payload
        equalized = np.sort(equalized, axis=None).reshape(equalized.shape)
    offsets = [pilot_offset(_leakage(e), scheme.pilots, scheme.known, channel) for e in _EPSILONS]
    return BurstDetail(
        channel=channel / max(np.sqrt(np.mean(np.abs(channel[ACTIVE_BINS]) ** 2)), 1e-12),
        points=equalized,
        evm_per_point=errors,
        point_subcarriers=SUBCARRIERS[
            PAPER.data_bins if scheme.waveform == "uw" else scheme.data_bins
        ],
        offset_curve_epsilon=_EPSILONS,
        offset_curve_rad=np.array(offsets),
    )
