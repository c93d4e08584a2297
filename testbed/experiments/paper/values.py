"""Every value that the paper tabulates or plots: ours, and apart from them the published ones."""

import json
from dataclasses import replace
from importlib.resources import files
from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.experiments.paper import model
from testbed.receiver.results.record import jsonable
from testbed.waveform import descent
from testbed.waveform.design import UwDesign, design_uw
from testbed.waveform.generators import GENERATORS, pilot_generator
from testbed.waveform.ici import ici_matrix
from testbed.waveform.numerology import PAPER
from testbed.waveform.pilots import search_pilots

VALUES_VERSION = 1
SOURCE = "Computed by uwofdm paper from the equations of arXiv:2003.04591."
WORDS = ("zero", "ieee802.16", "cazac", "barker")
PAPER_GENERATORS = ("localized", "spread")
ALPHABETS = (2, 4, 6, 10, 20)
EPSILONS = np.arange(11) / 100
ICI_ROW = 29
SYMBOLS = 9
"""Per channel: one for ε̂, and the rest for the error."""
_BATCH = 500

Values = dict[str, Any]


def published_values() -> Values:
    return json.loads(files(__package__).joinpath("published.json").read_text("utf-8"))


def compute_values(channels: int = 10_000, seed: int = 1) -> Values:
    """Our values, in the layout of `published_values` with some more keys. None is read from it."""
    pilots = {str(alphabet): search_pilots(alphabet) for alphabet in ALPHABETS}
    return jsonable(
        {
            "source": SOURCE,
            "version": VALUES_VERSION,
            "pilot_energy": {name: best.energy() for name, best in pilots.items()},
            "pilot_indices": {name: best.indices for name, best in pilots.items()},
            "ici_row": {
                "epsilon": 0.1,
                "row": ICI_ROW,
                "magnitude": np.abs(ici_matrix(0.1)[ICI_ROW]),
            },
            "approximation_error_db": _approximation_error(),
            "phase_offset_rad": _phase_offsets(),
            "cpe_error": cpe_error(channels, seed),
            "ici_power": _ici_powers(),
            "generator_magnitude": _generator_magnitudes(),
            "descent": _descents(seed),
            "numerology": {
                "dft_size": PAPER.dft_size,
                "zero_bins": PAPER.zero_bins,
                "pilot_bins": PAPER.pilot_bins,
                "redundant_bins": PAPER.redundant_bins,
            },
        }
    )


def _approximation_error() -> Values:
    frequency_mhz = PAPER.subcarriers[PAPER.active_bins] * PAPER.spacing_hz(model.SAMPLE_RATE_HZ)
    order = np.argsort(frequency_mhz)
    return {"frequency_mhz": frequency_mhz[order] / 1e6} | {
        word: model.approximation_error_db(design_uw(word), 0.1)[order] for word in WORDS[1:]
    }


def _phase_offsets() -> Values:
    epsilons = (EPSILONS + 1e-6).round(6)  # the paper's grid for this figure
    flat, designs = np.ones((1, PAPER.dft_size)), {word: design_uw(word) for word in WORDS}
    return {"epsilon": epsilons} | {
        word: model.Link(flat, design.pilots, epsilons).phase_offsets_rad(design)[0]
        for word, design in designs.items()
    }


def _ici_powers() -> Values:
    powers: Values = {"epsilon": EPSILONS}
    for name, design in (("cp", model.cp_reference()), ("uw", design_uw("zero"))):
        powers["data_" + name] = [model.data_ici_power(design, e) for e in EPSILONS]
        powers["pilot_" + name] = [model.pilot_ici_power(design, e) for e in EPSILONS]
    return powers


def unit_scaled(design: UwDesign) -> UwDesign:
    """With G_dᴴG_d = I in place of the stated 1.5·I; word and pilots stay as they are."""
    generator = design.data_generator
    return replace(design, data_generator=generator / np.linalg.norm(generator[:, 0]))


def cpe_error(channels: int, seed: int) -> Values:
    """Mean absolute error in rad. Every curve and every ε sees the same channels."""
    stated = {(g, word): design_uw(word, g) for g in PAPER_GENERATORS for word in WORDS}
    (cp,) = _error_means([model.cp_reference()], channels, seed, compensate=False)
    means = _error_means([*stated.values(), *map(unit_scaled, stated.values())], channels, seed)

    def by_design(curves: Array) -> Values:
        rows = dict(zip(stated, curves, strict=True))
        return {g: {word: rows[g, word] for word in WORDS} for g in PAPER_GENERATORS}

    as_stated, unit = means[: len(stated)], means[len(stated) :]
    return {
        "epsilon": EPSILONS,
        "channels": channels,
        "seed": seed,
        "cp": cp[0],
        **by_design(as_stated[:, 0]),
        "unit_scaling": by_design(unit[:, 0]),
        "mean_square": {"cp": cp[1]} | by_design(as_stated[:, 1]),
        "first_symbol": by_design(as_stated[:, 2]),
    }


def _error_means(
    designs: list[UwDesign], channels: int, seed: int, compensate: bool = True
) -> Array:
    """Per design and against ε: the mean |e| and e² on the later symbols, and |e| on symbol 0.

    The designs have the same pilots and the same number of data symbols.
    """
    sums = np.zeros((len(designs), 3, len(EPSILONS)))
    for first in range(0, channels, _BATCH):
        rng, count = np.random.default_rng([seed, first]), min(_BATCH, channels - first)
        link = model.Link(model.rayleigh_channels(rng, count), designs[0].pilots, EPSILONS)
        data = model.qpsk(rng, (count, SYMBOLS, designs[0].data_generator.shape[1]))
        for design, total in zip(designs, sums, strict=True):
            errors = np.abs(link.cpe_errors_rad(design, data, compensate))
            later = errors[:, 1:]
            total += np.sum([later.mean(1), np.mean(later**2, 1), errors[:, 0]], axis=1)
    return sums / channels


def _unit_magnitude(generator: Array) -> Array:
    return np.abs(generator / np.linalg.norm(generator, axis=0)).round(6)


def _generator_magnitudes() -> Values:
    """Data generators have columns of unit norm here, as in the paper's pictures."""
    return {name: _unit_magnitude(GENERATORS[name](PAPER)) for name in PAPER_GENERATORS} | {
        "pilot": np.abs(pilot_generator()).round(6)
    }


def _descents(seed: int) -> Values:
    result: Values = {
        "snr": descent.DESIGN_SNR,
        "minimum_cost": descent.minimum_cost(),
        "closed_form_cost": {
            name: descent.lmmse_cost(build(PAPER)) for name, build in GENERATORS.items()
        },
    }
    starts = {"permutation": descent.permutation_start(), "random": descent.random_start(seed=seed)}
    for name, start in starts.items():
        run = descent.descend(start)
        result[name] = {
            "cost": run.costs[-1],
            "converged": run.converged,
            "costs": run.costs,
            "magnitude": _unit_magnitude(run.generator),
        }
    return result
