"""The user's limits and settings: memory, threads, signals and JAX's promotion rules."""

import os
import signal
import threading

import jax
import pytest
from distributed import LocalCluster
from threadpoolctl import threadpool_limits

import tngibbs
from tngibbs import InputError, Spec
from tngibbs.machine import cluster, memory, workers
from tngibbs.machine.threads import allowed_threads, one_blas_thread

GB = 10**9
SMALL = Spec(model={"size": 3}, protocol={"steps": 2})


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """Writes a control group tree, in place of the machine's own."""
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)

    def write(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    return write


def test_cgroup_version_1_with_the_limit_on_a_parent(cgroups):
    cgroups(
        {
            "membership": "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/",
            "memory/slurm/job_7/step_0/memory.limit_in_bytes": 9223372036854771712,
            "memory/slurm/job_7/memory.limit_in_bytes": GB,
            "memory/slurm/job_7/memory.usage_in_bytes": 9 * GB // 10,
            "memory/slurm/job_7/memory.stat": f"total_rss 1\ntotal_inactive_file {GB // 2}",
        }
    )
    assert memory.available_memory() == 0.6 * GB
    with pytest.raises(InputError, match=r"0\.60 GB are available"):
        tngibbs.run(Spec(model={"size": 13}, engine={"name": "dense"}))


def test_cgroup_version_2_inside_a_container(cgroups):
    cgroups({"membership": "0::/host/path", "memory.max": GB, "memory.current": GB // 4})
    assert memory.available_memory() == 0.75 * GB


@pytest.mark.parametrize(
    "variables",
    [{"SLURM_MEM_PER_NODE": "4000"}, {"SLURM_MEM_PER_CPU": "1000", "SLURM_CPUS_ON_NODE": "4"}],
)
def test_slurm_without_a_control_group(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert GB < memory.available_memory() < 4000 * 2**20


def test_a_sweep_runs_only_as_many_points_at_once_as_the_memory_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "available_memory", lambda: 0.4 * GB)
    assert workers.workers_that_fit([0.1 * GB, 0.25 * GB, 0.1 * GB, 5 * GB]) == 2
    with pytest.warns(UserWarning, match="holds only 1 of these points"):
        grid = tngibbs.sweep(SMALL, {"sampler.beta": [1, 2]}, tmp_path, workers=2)
    assert grid.diagnostics["computed"] == 2


def test_workers_keep_to_the_users_thread_limit(monkeypatch):
    def limits():
        return allowed_threads(), os.environ["RAYON_NUM_THREADS"]

    monkeypatch.setattr(workers, "usable_cores", lambda: 8)
    with threadpool_limits(1):
        assert dict(workers.on_processes(limits, [()], 1)) == {0: (1, "1")}


def test_overlapping_limits_are_lifted_by_the_last_to_leave():
    with threadpool_limits(2):
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert allowed_threads() == 1
        second.__exit__(None, None, None)
        assert allowed_threads() == 2


@pytest.fixture
def in_process_cluster():
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=2, processes=False, **options) as started:
        yield started


def test_an_empty_cluster_says_so_and_one_in_process_leaves_blas_as_it_was(
    in_process_cluster, monkeypatch
):
    monkeypatch.setattr(cluster, "_IDLE_SECONDS", 0.1)
    spec = SMALL.updated({"engine.samples": 40, "engine.batch": 5})
    threading.Timer(1.5, in_process_cluster.scale, [1]).start()
    with threadpool_limits(2):
        with pytest.warns(UserWarning, match="has no workers"):
            remote = tngibbs.run(spec, scheduler=in_process_cluster.scheduler_address)
        assert allowed_threads() == 2
    assert remote.final == tngibbs.run(spec).final


def test_a_sweep_on_a_cluster_takes_its_earlier_run_along(in_process_cluster, tmp_path):
    in_process_cluster.scale(1)
    tngibbs.run(SMALL, out=tmp_path / "warm")
    spec = SMALL.updated({"protocol.initial_state": tmp_path / "warm"})
    address = in_process_cluster.scheduler_address
    with threadpool_limits(2):
        grid = tngibbs.sweep(spec, {"protocol.steps": [1, 2]}, tmp_path / "grid", scheduler=address)
        assert allowed_threads() == 2
    whole = tngibbs.run(SMALL.updated({"protocol.steps": 4})).history["energy_density"]
    assert [row["energy_density"] for row in grid.rows] == pytest.approx(whole[3:])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_ignored_signal_stays_ignored(tmp_path, number):
    previous = signal.signal(number, signal.SIG_IGN)
    try:
        result = tngibbs.run(SMALL, out=tmp_path, progress=lambda *_: os.kill(os.getpid(), number))
        assert signal.getsignal(number) == signal.SIG_IGN
    finally:
        signal.signal(number, previous)
    assert result.history["step"] == [0, 1, 2]


@pytest.mark.filterwarnings("ignore:Poor fit")
@pytest.mark.parametrize("method", ["variational", "paper"])
def test_compiling_under_strict_jax_settings(tmp_path, method):
    def loss(store):
        spec = Spec(
            model={"size": 2},
            protocol={"steps": 0},
            compile={"method": method, "cz": 3, "starts": 2, "iterations": 5, "store": store},
            noise={"p": 0.01},
        )
        return tngibbs.run(spec).diagnostics["gadgets"][0]["loss"]

    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        strict = loss(tmp_path / "strict")
        assert jax.config.jax_numpy_rank_promotion == "raise"
    assert strict == loss(tmp_path / "usual")
