"""Compile or load the kernels before the first burst needs them.

Each task calls some stages on no bursts at all, so it needs no other stage to be compiled.
"""

import numpy as np

from testbed.kernels.bundle import bundle
from testbed.kernels.compiling import Task, prepare
from testbed.kernels.grid import empty_grids, to_grid
from testbed.receiver.data.decode import empty_packets
from testbed.receiver.data.demap import decide
from testbed.receiver.data.detection import (
    Detection,
    bit_distances,
    count_errors,
    decode_detection,
    soft_bits_of,
)
from testbed.receiver.data.detectors import ITERATIVE_DETECTORS, warm_up_detector
from testbed.receiver.data.information import gmi_bits
from testbed.receiver.data.rebuild import counted_packets, rebuild_points, rebuild_spectra
from testbed.receiver.data.tracking import follow
from testbed.receiver.link.channel import channel_priors, short_channel_priors
from testbed.receiver.link.fit import Choices, empty_links, fit_links
from testbed.receiver.link.pairs import hold_payload
from testbed.receiver.link.residual import RESIDUAL, examine_residuals
from testbed.receiver.link.survey import burst_levels_db, survey_links
from testbed.receiver.observation import Observation
from testbed.receiver.phase.dial import dial_in
from testbed.receiver.phase.estimators import phase_errors
from testbed.receiver.phase.pilots import pilot_leakage, pilot_offset
from testbed.receiver.results.sheets import ROW
from testbed.receiver.results.tabulate import evm_db, snr_db, tabulate_data, tabulate_link
from testbed.receiver.sync.buffer import Buffer
from testbed.receiver.sync.front import FRONT, read_fronts
from testbed.waveform.frame import warm_up_frames
from testbed.waveform.numerology import PAPER
from testbed.waveform.scheme import SIGNAL

_SAMPLES, _FRONTS = np.empty(0, np.complex64), np.empty(0, FRONT)
_LINKS = empty_links(0, SIGNAL)
_SPECTRA, _POINTS = _LINKS.spectra, empty_grids(0, 1, SIGNAL.points)


def _fit() -> None:
    choices = bundle(Choices(0, 0, False))
    fit_links(
        _SAMPLES, _SAMPLES, _FRONTS, SIGNAL.tables, channel_priors(PAPER), _SPECTRA, choices, _LINKS
    )


def _fronts() -> None:
    read_fronts(_SAMPLES, _SAMPLES, np.empty(0, np.int64))


def _dial() -> None:
    dial_in(_SAMPLES, _FRONTS, SIGNAL.tables, _LINKS, np.empty(0), _SPECTRA, _LINKS.phases)


def _survey() -> None:
    survey_links(_SAMPLES, _FRONTS, SIGNAL.tables, _SPECTRA, _LINKS, np.empty(0, np.int64))
    burst_levels_db(_SAMPLES, _FRONTS, 0)


def _residual() -> None:
    examine_residuals(_SAMPLES, _FRONTS, SIGNAL.tables, _SPECTRA, _LINKS, np.empty(0, RESIDUAL))
    hold_payload(_SPECTRA, _SPECTRA, SIGNAL.tables)


def _search() -> None:
    buffer = Buffer()
    buffer.append(_SAMPLES, keep_from=0)
    buffer.clear_tones(is_wanted=True, is_final=True)
    buffer.candidates(0, 0)


def _phase() -> None:
    bursts = Observation(_SPECTRA, SIGNAL, _LINKS.channels, np.empty(0))
    bursts.equalize(_LINKS.phases, remove_ici=True)
    phase_errors(bursts.phases_against(_SPECTRA, _LINKS.phases), _LINKS.phases, np.empty((0, 3)))
    pilot_offset(pilot_leakage(PAPER, 0), SIGNAL.tables, np.ones(PAPER.dft_size, np.complex64))


def _data() -> None:
    detection, packets = Detection(_POINTS, np.empty((0, SIGNAL.points))), empty_packets(0, 8)
    decode_detection(detection, SIGNAL, 6, packets.seeds)
    bit_errors = count_errors(detection, _POINTS, SIGNAL)[1]
    gmi_bits(soft_bits_of(detection, SIGNAL), _POINTS, bit_errors, SIGNAL.tables)
    bit_distances(np.empty(0, complex), SIGNAL.bits_per_point)
    decide(_POINTS, SIGNAL.tables, _POINTS)
    rebuild_spectra(rebuild_points(counted_packets(SIGNAL, []), SIGNAL), SIGNAL)


def _tracking() -> None:
    """Its kernel takes one burst, so it gets one of a single symbol."""
    channel, points = np.ones(PAPER.dft_size, np.complex64), empty_grids(1, SIGNAL.points)
    link = short_channel_priors(PAPER), channel, 1.0, 0, 0.0, False
    follow(to_grid(channel[None]), SIGNAL.tables, *link, points, np.empty((1, SIGNAL.points)))


def _results() -> None:
    rows, values, packets = np.empty(0, ROW), np.empty(0), empty_packets(0, 8)
    link = _LINKS.fits, _LINKS.phases, values, values, values, values, values
    tabulate_link(*link, 1.0, _LINKS.readings, rows)
    data = packets.data, packets.data, packets.crcs, packets.are_intact
    tabulate_data(*data, values, packets.seeds, values, 1, rows)
    snr_db(1.0), evm_db(1.0, 1)


def _iterative() -> None:
    for name in ITERATIVE_DETECTORS:
        warm_up_detector(name)


def receiver_tasks(detector: str = "lmmse") -> list[Task]:
    """In the order that `prepare` asks for."""
    extra = [_iterative] if detector in ITERATIVE_DETECTORS else []
    return [
        _fit,
        _fronts,
        _dial,
        _survey,
        _residual,
        _search,
        *extra,
        _phase,
        _tracking,
        _data,
        _results,
    ]


def warm_up() -> None:
    """For receiving, and for making frames."""
    prepare([*receiver_tasks(), warm_up_frames])
