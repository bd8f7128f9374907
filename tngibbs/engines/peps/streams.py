"""Each sample's own stream of random numbers, so that no result depends on the batches."""

from typing import NamedTuple

import numpy as np

_STEPS, _READOUT, _SHOTS = 3, 4, 5  # these keep apart from the streams of circuits and vectors


class Position(NamedTuple):
    """`used` numbers have been drawn for each of the `samples`."""

    seed: int
    samples: range
    used: int = 0


class Streams:
    def __init__(self, position: Position) -> None:
        self.position = position
        sources = (np.random.PCG64([position.seed, k, 0, _STEPS]) for k in position.samples)
        self._generators = [np.random.Generator(each.advance(position.used)) for each in sources]

    def draw(self, count: int) -> np.ndarray:
        """The next uniform numbers, as [count, sample]."""
        self.position = self.position._replace(used=self.position.used + count)
        return np.array([generator.random(count) for generator in self._generators]).T

    def aside(self, count: int, purpose: int = _READOUT) -> np.ndarray:
        """Numbers for a measurement, which leaves the streams where they are."""
        seed, samples, used = self.position
        keys = ([seed, sample, used, purpose] for sample in samples)
        return np.array([np.random.default_rng(key).random(count) for key in keys]).T

    def for_shots(self, count: int) -> np.ndarray:
        """The same, but unrelated to the readout's."""
        return self.aside(count, _SHOTS)
