"""Run a protocol on trajectories, batch by batch, and average them."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tngibbs.engines.trajectories import Trajectories, batch_size, pilot_size
from tngibbs.errors import ComputationError
from tngibbs.machine.threads import allowed_threads, one_blas_thread
from tngibbs.machine.workers import Done, on_cluster
from tngibbs.models.samples import jackknife, vector_samples
from tngibbs.models.vectors import VectorOperator
from tngibbs.simulation.job import Job, Outcome, Services
from tngibbs.simulation.settling import Settling, judge

_FEW_SAMPLES = 30


@dataclass(frozen=True, eq=False)
class _Sampler:
    job: Job

    @cached_property
    def hamiltonian(self) -> VectorOperator:
        return VectorOperator(self.job.hamiltonian.terms, len(self.job.bloch))

    def start(self, samples: Sequence[int]) -> Trajectories:
        return Trajectories(self.job.bloch, samples, self.job.protocol.seed)

    def energies(self, batch: Trajectories) -> np.ndarray:
        vectors = batch.vectors()
        return np.vecdot(vectors, self.hamiltonian(vectors)).real / len(self.job.bloch)

    def follow(self, samples: Sequence[int], steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Each trajectory's energy at every step, and its final values."""
        batch = self.start(samples)
        energies = [self.energies(batch)]
        for index in range(steps):
            batch.advance(self.job.protocol.step(index))
            energies.append(self.energies(batch))
        if self.job.readout:
            batch.advance(self.job.readout)
        return np.transpose(energies), vector_samples(self.job.plan.observables, batch.vectors())

    def pilot(self, batches: list[range], each: Callable[..., object]) -> tuple[int, Settling]:
        table, running = self.job.plan.spec.protocol, [self.start(batch) for batch in batches]
        history: list[float] = []
        while True:
            history.append(float(np.concatenate([self.energies(b) for b in running]).mean()))
            settling = judge(history, table.tolerance, noisy=True)
            if settling.settled or len(history) > table.max_steps:
                return len(history) - 1, settling
            step = self.job.protocol.step(len(history) - 1)
            list(each(Trajectories.advance, running, [step] * len(running)))  # type: ignore[call-overload]


def _batches(start: int, stop: int, size: int) -> list[range]:
    return [range(first, min(first + size, stop)) for first in range(start, stop, size)]


def _in_order(finished: Done) -> Iterator[Any]:
    early, following = {}, 0
    for index, outcome in finished:
        if isinstance(outcome, BaseException):
            raise ComputationError(f"A batch of trajectories failed on the cluster: {outcome}")
        early[index] = outcome
        while following in early:
            yield early.pop(following)
            following += 1


def sample(job: Job, services: Services) -> Outcome:
    spec, sites, sampler = job.plan.spec, len(job.bloch), _Sampler(job)
    count, size = spec.engine.samples, batch_size(sites, spec.engine.batch)
    assert count is not None
    histories, finals, settling, steps = [], [], None, spec.protocol.steps
    pool = ThreadPoolExecutor(allowed_threads())
    try:
        with one_blas_thread():
            if steps is None:
                steps, settling = sampler.pilot(
                    _batches(0, pilot_size(sites, count), size), pool.map
                )
            # State vectors are not kept, so other steps or measurements mean running them again.
            stored = services.resumed
            if (
                stored
                and stored.tree["energies"].shape[1] == steps + 1
                and stored.spec["measure"] == spec.to_dict()["measure"]
            ):
                histories, finals = [stored.tree["energies"]], [stored.tree["finals"]]

            def snapshot() -> dict[str, Any]:
                return {"energies": np.concatenate(histories), "finals": np.concatenate(finals)}

            done, total = sum(map(len, histories)), sum(h[:, -1].sum() for h in histories)
            batches = _batches(done, count, size)
            if services.scheduler:
                tasks = [(batch, steps) for batch in batches]
                results = _in_order(
                    on_cluster(services.scheduler, _Sampler.follow, tasks, (_Sampler(job),))
                )
            else:
                results = pool.map(sampler.follow, batches, [steps] * len(batches))
            for history, final in results:
                histories.append(history)
                finals.append(final)
                done, total = done + len(history), total + history[:, -1].sum()
                services.progress(done, total / done)
                services.offer(snapshot, last=done == count)
    finally:
        pool.shutdown(cancel_futures=True)

    energies = np.concatenate(histories)
    observables = job.plan.observables
    values, stderr = jackknife(
        observables, observables.strings(square=False), np.concatenate(finals)
    )
    warnings = []
    if count < _FEW_SAMPLES:
        warnings.append(f"{count} trajectories give only rough error bars. Raise engine.samples.")
    return Outcome(
        energies=energies.mean(axis=0).tolist(),
        final=values,
        diagnostics={"max_bond": None, "discarded_weight": 0.0, "samples": count},
        warnings=warnings,
        settling=settling,
        stderr=stderr,
        columns={"stderr": (energies.std(axis=0, ddof=1) / count**0.5).tolist()},
    )
