"""Detector and decoder in turns, until the CRC is right."""

import math

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import empty_grids
from testbed.kernels.lanes import LANES
from testbed.receiver.data.decode import Packets, decode
from testbed.receiver.data.detection import Detection, decode_detection
from testbed.receiver.data.equalize import equalize
from testbed.receiver.data.iterative.bcjr import bcjr
from testbed.receiver.data.iterative.beliefs import (
    Gaussians,
    alphabet_of,
    believe,
    demap,
    empty_gaussians,
    from_linear,
    knowing_nothing,
    no_soft_bits,
    update_priors,
)
from testbed.receiver.data.iterative.cancel import Link, cancel, links_of
from testbed.receiver.data.iterative.refit import refit, steady_phases, summed_variances
from testbed.receiver.observation import Observation
from testbed.waveform.frame_format import TAIL_BITS
from testbed.waveform.payload import SERVICE_BYTES
from testbed.waveform.scheme import Scheme

MAX_ROUNDS = 8
# Max-log ratios are too sure of themselves, the more so with an interleaver of only one symbol.
_TRUST = 0.55
_STEP = 0.9
# In these rounds, which most bursts never get past, a quarter of the symbols get the full LMMSE.
_QUICK_ROUNDS = 2
# A round that changes the doubt about the points by a smaller share than this is the last.
_MIN_PROGRESS = 0.05
_UNKNOWN_SEED = np.array([-1])


def decode_in_rounds(bursts: Observation, linear: Detection) -> Packets:
    """The packets from the `linear` estimates, with those that fail their CRC tried further."""
    scheme, length = bursts.scheme, bursts.packet_bytes
    packets = decode_detection(linear, scheme, length, np.full(len(bursts.channel), -1))
    if not packets.are_intact.all():
        grids, links = links_of(bursts)
        for n in np.flatnonzero(~packets.are_intact):
            found = _iterate(grids[n], scheme, links[n], SERVICE_BYTES + length)
            for field, value in zip(packets, found, strict=True):
                field[n] = value[0]
    return packets


def _iterate(spectra: Array, scheme: Scheme, trained: Link, size: int) -> Packets:
    alphabet = alphabet_of(scheme)
    link = Link(steady_phases(trained, scheme.tables), trained.channel, trained.noises)
    estimates, priors = _equalize(spectra, scheme, link), knowing_nothing(scheme)
    code, beliefs, doubt = no_soft_bits(scheme), empty_gaussians(scheme), math.inf
    for number in range(1, MAX_ROUNDS + 1):
        soft = no_soft_bits(scheme)
        demap(estimates, alphabet, code, _TRUST, soft)
        packets = decode(soft[None], size, _UNKNOWN_SEED)
        if packets.are_intact[0] or number == MAX_ROUNDS:
            break
        bcjr(soft, 8 * size + TAIL_BITS, code)
        believe(estimates, alphabet, code, _TRUST, beliefs)
        before, doubt = doubt, float(summed_variances(beliefs.variances, scheme.tables).sum())
        if abs(before - doubt) <= _MIN_PROGRESS * doubt:
            break
        link = refit(spectra, scheme, trained, link, beliefs)
        if not scheme.points_interfere:
            estimates = _equalize(spectra, scheme, link)
        else:
            update_priors(estimates, beliefs, _STEP, priors)
            blocks = math.ceil(scheme.blocks / 4) if number <= _QUICK_ROUNDS else scheme.blocks
            estimates = cancel(spectra, scheme, link, priors, LANES * blocks)
    return packets


def _equalize(spectra: Array, scheme: Scheme, link: Link) -> Gaussians:
    """LMMSE without priors. Where points interfere, all bins must have the same noise."""
    points, noises = empty_grids(1, scheme.blocks, scheme.points), link.noises[scheme.data_bins]
    variances = equalize(
        spectra[None], scheme.tables, link.channel[None], noises[:1], link.phases_rad[None], points
    )[0]
    if not scheme.points_interfere:
        variances *= noises / noises[0]
    return from_linear(points[0], variances)
