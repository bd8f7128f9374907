"""Run a protocol on trajectories, batch by batch, and average them."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from tngibbs.engines.threads import allowed_threads, one_blas_thread
from tngibbs.engines.trajectories import Trajectories
from tngibbs.models.samples import jackknife, vector_samples
from tngibbs.models.vectors import VectorOperator
from tngibbs.study.job import Job, Outcome, Progress
from tngibbs.study.settling import Settling, judge

_AMPLITUDES_PER_BATCH = 2**16
_FEW_SAMPLES = 30


def batch_size(sites: int, chosen: int | None) -> int:
    return chosen or max(1, min(512, _AMPLITUDES_PER_BATCH >> min(sites, 60)))


def pilot_size(sites: int, samples: int) -> int:
    """How many trajectories find out when the energy settles. It must not depend on the batch."""
    return min(samples, max(8, min(256, 2**24 >> min(sites, 60))))


@dataclass(frozen=True, eq=False)
class _Sampler:
    job: Job
    hamiltonian: VectorOperator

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


def sample(job: Job, progress: Progress | None) -> Outcome:
    spec, sites = job.plan.spec, len(job.bloch)
    count, size = spec.engine.samples, batch_size(sites, spec.engine.batch)
    assert count is not None
    sampler = _Sampler(job, VectorOperator(job.hamiltonian.terms, sites))

    def batches(total: int) -> list[range]:
        return [range(start, min(start + size, total)) for start in range(0, total, size)]

    histories, finals, settling, steps = [], [], None, spec.protocol.steps
    pool = ThreadPoolExecutor(allowed_threads())
    try:
        with one_blas_thread():
            if steps is None:
                steps, settling = sampler.pilot(batches(pilot_size(sites, count)), pool.map)
            done, total = 0, 0.0
            for history, final in pool.map(lambda b: sampler.follow(b, steps), batches(count)):
                histories.append(history)
                finals.append(final)
                done, total = done + len(history), total + history[:, -1].sum()
                if progress:
                    progress(done, total / done)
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
