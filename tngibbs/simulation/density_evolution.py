"""Step a density operator through a protocol, watch its energy, and measure it."""

import math
from collections.abc import Generator
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from tngibbs.engines.base import Engine, EngineSettings
from tngibbs.engines.choice import engine_class
from tngibbs.errors import ComputationError, InputError
from tngibbs.machine.threads import one_blas_thread
from tngibbs.models.state import State
from tngibbs.simulation.accuracy import check_cross_checks, history_warnings
from tngibbs.simulation.checkpoint import Checkpoint
from tngibbs.simulation.gibbs_sampler import GibbsSampler
from tngibbs.simulation.initial import as_operator, load_operator
from tngibbs.simulation.result import Result
from tngibbs.simulation.settling import Settling, check_settled


class DensityEvolution:
    """A simulation on the dense, MPO or PEPO engine. Its unit of work is a step."""

    def __init__(self, sampler: GibbsSampler, name: str, settings: EngineSettings) -> None:
        self._sampler, self._name, self._settings = sampler, name, settings
        self._engine = self._new_engine()
        self._energies: list[float] = []
        self._drifts: list[float] = []
        self._settling_from = 0  # a larger bond dimension has to settle anew
        self._within_step = False

    def _new_engine(self) -> Engine:
        kind = engine_class(self._name, self._sampler.lattice)
        return kind(self._settings, self._sampler.prepared_bloch)

    def _measuring(self) -> AbstractContextManager[Any]:
        return nullcontext() if self._name == "dense" else one_blas_thread()

    def start(self, initial: Any) -> float:
        """From `initial`, or with None from the spec's product state. Returns the weight lost."""
        lost = 0.0
        if initial is not None:
            with self._measuring():
                lost = load_operator(self._engine, as_operator(initial, self._sampler.lattice))
        self._record()
        return lost

    def restore(self, stored: Checkpoint) -> None:
        self._engine.restore(stored.tree["engine"])
        self._energies = stored.tree["energies"].tolist()
        self._drifts = stored.tree["drifts"].tolist()
        grown = self._settings.max_bond > stored.spec["engine"].get("max_bond", math.inf)
        fewest_steps = self.steps + 1 if grown else self.steps
        wanted = self._sampler.spec.protocol.steps
        if wanted is not None and wanted < fewest_steps:
            raise InputError(
                f"The stored run has already taken {self.steps} steps, and they cannot be redone. "
                f"Set protocol.steps above {self.steps}, or use another folder."
            )
        if "bond_drift" in self._engine.cross_checks() and not self._drifts:
            self._drifts = [math.nan] * len(self._energies)  # bond dimension 1 has none below it
        self._settling_from = self.steps if grown else stored.tree["judged_from"]

    def snapshot(self) -> dict[str, Any]:
        return {
            "energies": np.array(self._energies),
            "drifts": np.array(self._drifts),
            "judged_from": self._settling_from,
            "engine": self._engine.snapshot(),
        }

    @property
    def steps(self) -> int:
        return len(self._energies) - 1

    def state(self) -> State:
        if self._within_step:
            raise ComputationError(
                "This simulation was stopped in the middle of a step, so its state is lost. "
                "Start a new one."
            )
        return self._engine.state()

    def settling(self) -> Settling:
        table = self._sampler.spec.protocol
        noisy = table.jumps == "random" or self._name != "dense"
        return check_settled(self._energies[self._settling_from :], table.tolerance, noisy)

    def work(self, total_steps: int | None) -> Generator[tuple[int, float], None, None]:
        """Go on to `total_steps`, or with None until settled. Yields each step and its energy."""
        self.state()  # raises if an earlier step was cut short
        yield self.steps, self._energies[-1]
        while not self._has_reached(total_steps):
            step = self._sampler.protocol.step(self.steps)
            self._within_step = True
            self._engine.advance(step)
            self._record()
            self._within_step = False
            yield self.steps, self._energies[-1]

    def _has_reached(self, total_steps: int | None) -> bool:
        if total_steps is not None:
            return self.steps >= total_steps
        return self.steps >= self._sampler.spec.protocol.max_steps or self.settling().settled

    def _record(self) -> None:
        hamiltonian = self._sampler.measured_hamiltonian
        with self._measuring():
            energy = self._engine.state().energy(hamiltonian) / hamiltonian.sites
            if not math.isfinite(energy):
                raise ComputationError(
                    f"The energy is {energy} after step {self.steps + 1}. Raise engine.max_bond."
                )
            self._energies.append(energy)
            if lower := self._engine.cross_checks().get("bond_drift"):
                self._drifts.append(abs(lower.energy(hamiltonian) / lower.sites - energy))

    def warnings(self) -> list[str]:
        """Those that need no measurement beyond the history's."""
        with self._measuring():
            found = self._engine.failures() + self._engine.warnings()
        return found + history_warnings(self._drifts, self._sampler.observables.energy_scale)

    def _after_readout(self) -> Engine:
        """The simulation itself goes on without the readout's errors."""
        if not self._sampler.readout:
            return self._engine
        copy, snapshot = self._new_engine(), self._engine.snapshot()
        copy.restore(snapshot)
        unchanged = copy.state()  # while this lives, an engine that works in place has to copy
        copy.advance(self._sampler.readout)
        del unchanged
        return copy

    def measure(self) -> Result:
        """The part of a result that depends on the engine."""
        self.state()  # raises if a step was cut short
        observables, engine = self._sampler.observables, self._after_readout()
        with self._measuring():
            state = engine.state()
            final = observables.measure(state)
            checks, unconverged = check_cross_checks(engine, observables, final)
            warnings = engine.failures() + engine.warnings() + unconverged
        warnings += observables.unphysical(final)
        warnings += history_warnings(self._drifts, observables.energy_scale)
        history: dict[str, list[Any]] = {"energy_density": list(self._energies)}
        if self._drifts:
            history["bond_drift"] = [None if math.isnan(d) else d for d in self._drifts]
        diagnostics = engine.diagnostics() | checks | {"warnings": warnings}
        return Result(
            spec={},
            engine=self._name,
            history=history,
            final=final,
            diagnostics=diagnostics,
            state=state,
        )
