"""`measure.bitstrings`: shots from the final state, as a device would read them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tngibbs.machine.progress import stage
from tngibbs.models.bitstrings import Bitstrings, shot_generator
from tngibbs.models.state import State
from tngibbs.simulation.gibbs_sampler import GibbsSampler
from tngibbs.simulation.result import Result
from tngibbs.specs.building import shot_letters


def with_counts(result: Result, sampler: GibbsSampler, state: Callable[[], State]) -> Result:
    """The result with the spec's bitstrings, if it has any. `state` has no readout error."""
    spec = sampler.spec
    if not spec.measure.bitstrings:
        return result
    letters, generator = shot_letters(spec, sampler.sites), shot_generator(spec.protocol.seed)
    with stage("bitstrings"):
        shots = state().draw_shots(letters, spec.measure.bitstrings, generator)
    report = dict(shots.diagnostics)
    if (maps := sampler.readout_maps) is not None:
        shots = Bitstrings(_as_read(shots.bits, letters, maps, generator))
    warnings = result.diagnostics["warnings"] + report.pop("warnings")
    diagnostics = result.diagnostics | {"bitstrings": report, "warnings": warnings}
    return replace(result, counts=shots.counts, diagnostics=diagnostics)


def _as_read(
    bits: np.ndarray, letters: Sequence[int], maps: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Each bit is misread by itself, so this is exact however unequal the errors of 0 and 1 are."""
    read = np.empty_like(bits)
    for site, letter in enumerate(letters):
        means = maps[site, letter, 0] + maps[site, letter, letter] * (1.0 - 2 * bits[:, site])
        read[:, site] = generator.random(len(bits)) < (1 - means) / 2
    return read
