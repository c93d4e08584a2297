"""Samples that a receiver's host loses or repeats, without saying so."""

import numpy as np

from testbed.arrays import Array


class Slips:
    """With this probability, a frame loses `count` samples from a random place on.

    A loss may run on into the next frames. A negative count repeats the samples before the place.
    """

    def __init__(self, probability: float, count: int, rng: np.random.Generator) -> None:
        self._probability, self._count, self._rng = probability, count, rng
        self._still_to_lose = 0
        self._past = np.zeros(max(-count, 0), np.complex64)
        self.spans: list[tuple[int, int]] = []
        """The start and stop of what the last frame lost. They are equal at a repetition."""

    def apply(self, samples: Array) -> Array:
        self.spans = []
        if not len(samples):
            return samples
        # Both are drawn for every frame, so that a higher probability only adds slips.
        chance, fraction = self._rng.random(2)
        place = int(fraction * len(samples)) if chance < self._probability else None
        return self._lose(samples, place) if self._count > 0 else self._repeat(samples, place)

    def _lose(self, samples: Array, place: int | None) -> Array:
        lost = [(0, self._still_to_lose)] if self._still_to_lose else []
        if place is not None:
            start = max(place, self._still_to_lose)
            lost.append((start, start + self._count))
        if not lost:
            return samples
        size = len(samples)
        self._still_to_lose = max(lost[-1][1] - size, 0)
        self.spans = [(start, min(stop, size)) for start, stop in lost if start < size]
        return np.delete(samples, np.concatenate([np.arange(*span) for span in self.spans]))

    def _repeat(self, samples: Array, place: int | None) -> Array:
        known = np.concatenate([self._past, samples])
        self._past = known[len(samples) :]
        if place is None:
            return samples
        self.spans = [(place, place)]
        return np.concatenate([samples[:place], known[place:]])
