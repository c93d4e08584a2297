"""The arrays behind the plots of one burst, and behind a data set."""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import from_grid
from testbed.receiver.data.detection import bit_distances
from testbed.receiver.observation import Observation
from testbed.receiver.phase.pilots import pilot_leakage, pilot_offset
from testbed.receiver.results.record import BurstArrays, BurstDetail
from testbed.waveform.scheme import Scheme

_EPSILONS = np.linspace(-0.2, 0.2, 17)


def burst_detail(
    scheme: Scheme, channel: Array, points: Array, sent: Array, is_foreign: bool
) -> BurstDetail:
    numerology, equalized = scheme.numerology, from_grid(points, scheme.symbols)
    errors = np.mean(np.abs(equalized - from_grid(sent, scheme.symbols)) ** 2, axis=0)
    if is_foreign:  # in their order, the points would spell out someone else's payload
        equalized = np.sort(equalized, axis=None).reshape(equalized.shape)
    offsets = [
        pilot_offset(pilot_leakage(numerology, e), scheme.tables, channel) for e in _EPSILONS
    ]
    level = np.sqrt(np.mean(np.abs(channel[numerology.active_bins]) ** 2))
    bins = numerology.data_bins if scheme.has_word else scheme.data_bins
    return BurstDetail(
        channel=channel / max(level, 1e-12),
        points=equalized,
        evm_per_point=errors,
        point_subcarriers=numerology.subcarriers[bins],
        offset_curve_epsilon=_EPSILONS,
        offset_curve_rad=np.array(offsets),
    )


def burst_arrays(
    observed: Observation,
    row: int,
    reference: Array,
    points: Array | None,
    sent: Array,
    is_foreign: bool,
) -> BurstArrays:
    """Of one of the bursts in `observed`."""
    scheme = observed.scheme
    link = observed.channel[row], float(observed.noise_variance[row]), reference
    if is_foreign:
        return BurstArrays(*link)
    true = from_grid(sent, scheme.symbols)
    return BurstArrays(
        *link,
        spectra=observed.spectra[row],
        points=true,
        bits=(bit_distances(true, scheme.bits_per_point) > 0).astype(np.uint8),
        estimates=np.full_like(true, np.nan)
        if points is None
        else from_grid(points, scheme.symbols),
        data_generator=observed.data_generator,
        known=observed.known,
    )
