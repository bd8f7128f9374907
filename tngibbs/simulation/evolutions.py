"""The evolution that runs a spec on its engine."""

from dataclasses import replace
from typing import TYPE_CHECKING

from tngibbs.engines.base import EngineSettings
from tngibbs.engines.choice import PEPS
from tngibbs.simulation.density_evolution import DensityEvolution
from tngibbs.simulation.engine_choice import has_stand_in
from tngibbs.simulation.gibbs_sampler import GibbsSampler
from tngibbs.simulation.precision.sampling import PreciseTrajectories
from tngibbs.simulation.precision.stand_in import StandIn
from tngibbs.simulation.trajectory_evolution import TrajectoryEvolution

if TYPE_CHECKING:
    from tngibbs.simulation.peps_evolution import PEPSEvolution


def evolution_for(
    sampler: GibbsSampler, name: str, settings: EngineSettings
) -> "DensityEvolution | TrajectoryEvolution | PEPSEvolution":
    """The networks' modules are imported only here, because they bring quimb or numba."""
    table, settings = sampler.spec.engine, replace(settings, tau=sampler.tau)
    if name == PEPS and table.precision:
        from tngibbs.simulation.precision.peps import PrecisePEPS

        return PrecisePEPS(sampler)
    if name == PEPS:
        from tngibbs.simulation.peps_evolution import PEPSEvolution

        return PEPSEvolution(sampler)
    if name == "trajectories":
        kind = PreciseTrajectories if table.precision else TrajectoryEvolution
        return kind(sampler, int(table.samples or 0))
    if name == "dense" and has_stand_in(sampler.spec, settings):
        return StandIn(sampler, settings)
    if table.precision and name == "mpo":
        from tngibbs.simulation.precision.chain import PreciseChain

        return PreciseChain(sampler, name, settings)
    if table.precision and name == "pepo":
        from tngibbs.simulation.precision.pepo import PrecisePEPO

        return PrecisePEPO(sampler, name, settings)
    return DensityEvolution(sampler, name, settings)
