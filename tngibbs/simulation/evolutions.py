"""The evolution that runs a spec on its engine."""

from dataclasses import replace
from typing import TYPE_CHECKING

from tngibbs.engines.base import EngineSettings
from tngibbs.engines.choice import PEPS
from tngibbs.simulation.density_evolution import DensityEvolution
from tngibbs.simulation.gibbs_sampler import GibbsSampler
from tngibbs.simulation.trajectory_evolution import TrajectoryEvolution

if TYPE_CHECKING:
    from tngibbs.simulation.peps_evolution import PEPSEvolution


def evolution_for(
    sampler: GibbsSampler, name: str, settings: EngineSettings
) -> "DensityEvolution | TrajectoryEvolution | PEPSEvolution":
    """The networks' modules are imported only here, because they bring quimb or numba."""
    table, settings = sampler.spec.engine, replace(settings, tau=sampler.tau)
    if name == PEPS:
        from tngibbs.simulation.peps_evolution import PEPSEvolution

        return PEPSEvolution(sampler)
    if name == "trajectories":
        return TrajectoryEvolution(sampler, int(table.samples or 0))
    if table.precision and name == "mpo":
        from tngibbs.simulation.precision.chain import PreciseChain

        return PreciseChain(sampler, name, settings)
    if table.precision and name == "pepo":
        from tngibbs.simulation.precision.pepo import PrecisePEPO

        return PrecisePEPO(sampler, name, settings)
    return DensityEvolution(sampler, name, settings)
