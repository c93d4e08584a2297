"""How closely a stretch of samples repeats, as the training fields do."""

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, conj, power, splat, total
from testbed.kernels.memory import load_samples


@kernel
def lag_correlation(samples: Array, first: int, count: int, lag: int) -> tuple[complex, float]:
    """The correlation coefficient at this lag, and the power, both without DC."""
    early_mean, late_mean = (
        sample_mean(samples, first, count),
        sample_mean(samples, first + lag, count),
    )
    product = energy = splat(0.0)
    for n in range(first, first + count, LANES):
        early = load_samples(samples, n) - early_mean
        late = load_samples(samples, n + lag) - late_mean
        product += late * conj(early)
        energy += power(early) + power(late)
    mean_energy = max(total(energy).real / 2, 1e-37)
    return total(product) * (1 / mean_energy), mean_energy / count


@kernel
def sample_mean(samples: Array, first: int, count: int) -> complex:
    running = splat(0.0)
    for n in range(first, first + count, LANES):
        running += load_samples(samples, n)
    return total(running) * (1 / count)
