"""The staircase and the fitted MPO, against whole blocks and the dense engine."""

import threading
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

import tngibbs
from tests import oracle
from tests.engines.test_gate_mpo import always_fit
from tngibbs.engines.gates import LETTER_WEIGHTS, SINGLE_PRECISION, Gates, kraus_gate
from tngibbs.engines.linalg import thin_qr
from tngibbs.engines.mpo import staircase
from tngibbs.engines.mpo.chain import chain_arrays
from tngibbs.engines.mpo.gate_mpo import build_gate_mpo
from tngibbs.engines.mpo.marginals import exact_gate
from tngibbs.engines.mpo.tiers import halves, in_tiers
from tngibbs.engines.mpo.window import SlidingWindow
from tngibbs.machine.threads import kernel_threads, side_by_side

pytestmark = pytest.mark.filterwarnings("ignore::tngibbs.AccuracyWarning")

QUIET = {"exact": False, "gibbs_check": False}


@given(st.lists(st.integers(1, 40), min_size=2, max_size=30), st.floats(0, 50))
def test_tiers_and_their_halves_cover_every_need_once(needs, saving):
    tiers = in_tiers(np.array(needs), saving)
    strong, weak = halves(tiers)
    assert strong
    assert weak
    for group in (tiers, strong + weak):
        covered = [(k, tier.need) for tier in group for k in range(tier.start, tier.stop)]
        assert [k for k, _ in covered] == list(range(len(needs)))
        assert all(need >= needs[k] for k, need in covered)


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from([1e-4, 1e-8]), st.booleans())
def test_a_staircase_reports_what_it_leaves_out(seed, negligible, is_ring):
    generator = np.random.default_rng(seed)
    values = 0.4 ** np.arange(24)
    sizes = np.outer(values, values) + is_ring * np.diag(values)  # a ring ties α to β
    window = generator.normal(size=(24, 64, 24)) * sizes[:, None]
    window /= np.linalg.norm(window)
    tensor = np.eye(24)[:, None] * np.full((4, 1), 0.5)
    part, omitted = staircase.slide(window, tensor, lambda block: block, negligible, 96, 1e-8)
    found = (part.norm * part.isometry @ part.rest).reshape(24, 4, 24, 64).swapaxes(2, 3)
    whole = np.tensordot(window, tensor, 1).reshape(found.shape)
    assert 0 < omitted <= negligible
    lost = omitted + part.discarded
    assert np.sum((found - whole) ** 2) == pytest.approx(lost, rel=1e-3, abs=1e-14)


@pytest.mark.parametrize("model", [oracle.CHIRAL, {"name": "heisenberg"}])
def test_single_precision_is_as_accurate_as_reported(model):
    sampler = oracle.sampler_of(model=model | {"size": 4}, sampler={"radius": 2})
    [(sites, channel)] = sampler.ideal_protocol.step(0)[1]
    weights = reduce(np.kron, [LETTER_WEIGHTS] * 4)
    block = np.random.default_rng(0).normal(size=(3, 256, 2)) * weights[:, None]
    exact = kraus_gate(channel, tuple(np.argsort(sites)), LETTER_WEIGHTS)(block)
    rounded = Gates(weighted=True, single=True).get(channel, sites)(block)
    assert 0 < np.linalg.norm(rounded - exact) < 2 * SINGLE_PRECISION * np.linalg.norm(exact)


def test_a_fit_finds_correlations_that_skip_a_site(monkeypatch):
    """From a product state, two neighbouring open sites alone would show none of them."""
    terms = {f"Z{a} Z{a + 2}": 1.0 for a in range(4)} | {f"X{a}": 0.5 for a in range(6)}
    tables = {
        "model": {"name": "custom", "size": 6, "terms": terms},
        "sampler": {"radius": 2},
        "protocol": {"steps": 1},
        "measure": QUIET,
    }
    dense = oracle.simulate(**tables, engine={"name": "dense"})
    always_fit(monkeypatch)
    fitted = oracle.simulate(**tables, engine={"name": "mpo", "max_bond": 64})
    assert fitted.diagnostics["gate_error"] > SINGLE_PRECISION
    assert fitted.final == pytest.approx(dense.final, abs=1e-6)


@pytest.mark.parametrize("model", [oracle.CHIRAL, {"name": "heisenberg"}])
def test_a_coarse_mpo_moves_local_values_far_less_than_long_strings(model):
    tables = {"model": model | {"size": 7}, "sampler": {"radius": 2, "beta": 2.0}}
    warm = oracle.simulate(**tables, protocol={"steps": 2}, engine={"name": "mpo"}, measure=QUIET)
    tensors = chain_arrays(warm.state.mps)
    [(sites, channel)] = oracle.sampler_of(**tables).ideal_protocol.step(0)[3]
    order = tuple(np.argsort(sites).tolist())

    def whole(chain):
        return reduce(lambda a, b: np.tensordot(a, b, 1), chain).reshape(4, -1, 4)

    expected = kraus_gate(channel, order, LETTER_WEIGHTS)(whole(tensors))
    mpo = build_gate_mpo(channel.short_kraus(), order, 1e-3)
    for end in (0, 6):  # the fit begins at the nearer one
        window = SlidingWindow(tensors, 6, 100, 1e-8)
        window.centred_at(end)
        window.apply_mpo(mpo, exact_gate(channel, order), range(1, 6), 1e-3)
        difference = np.exp(window.log_norm) * whole(window.tensors) - expected
        pairs = [difference.reshape(4**site, 16, -1)[0, :, 0] for site in range(6)]
        assert np.abs(pairs).max() < 0.05 * np.abs(difference).max()


@given(st.integers(0, 2**32), st.integers(1, 12), st.sampled_from([1.0, 1e-2, 1e-9, 0.0]))
def test_a_qr_holds_however_alike_the_columns_are(seed, rows, spread):
    generator = np.random.default_rng(seed)
    alike = generator.normal(size=(rows, 1)) + spread * generator.normal(size=(rows, 5))
    matrix = alike * 0.01 ** np.arange(5)
    isometry, rest = thin_qr(matrix)
    assert np.abs(isometry.T @ isometry - np.eye(min(rows, 5))).max() < 1e-12
    assert np.abs((isometry @ rest - matrix) / np.linalg.norm(matrix, axis=0)).max() < 1e-12


@pytest.mark.parametrize(("size", "is_fitted"), [(9, False), (9, True), ("infinite", True)])
def test_neither_a_pause_nor_the_cores_change_a_digit(size, is_fitted, monkeypatch, tmp_path):
    monkeypatch.setattr(staircase, "_SHARED_NUMBERS", 0)
    if is_fitted:
        always_fit(monkeypatch)
    spec = tngibbs.Spec(
        model={"size": size},
        sampler={"radius": 2, "beta": 2.0},
        protocol={"steps": 2},
        engine={"name": "mpo", "max_bond": 10, "cutoff": 2e-5},
        measure=QUIET,
    )
    with threadpool_limits(1):
        straight = tngibbs.run(spec)
    with threadpool_limits(2):
        tngibbs.run(spec.updated({"protocol.steps": 1}), out=tmp_path)
        resumed = tngibbs.run(spec, out=tmp_path, resume=True)
    assert resumed.history == straight.history
    assert resumed.diagnostics["gate_error"] == straight.diagnostics["gate_error"] > 0


def test_the_infinite_chain_fits_its_gates_as_accurately_as_it_merges_them(monkeypatch):
    tables = {
        "model": {"size": "infinite"},
        "sampler": {"radius": 2, "beta": 2.0},
        "protocol": {"steps": 3},
        "engine": {"max_bond": 24},
        "measure": QUIET,
    }
    merged = oracle.simulate(**tables)
    always_fit(monkeypatch)
    fitted = oracle.simulate(**tables)
    assert fitted.diagnostics["gate_error"] > merged.diagnostics["gate_error"]
    assert fitted.final == pytest.approx(merged.final, abs=3e-6)


@pytest.mark.parametrize("limit", [1, 2])
def test_the_second_core_keeps_to_the_users_limit(limit):
    has_begun = threading.Event()

    def second():
        has_begun.set()
        return threading.current_thread()

    with threadpool_limits(limit), kernel_threads():
        _, thread = side_by_side(lambda: limit == 1 or has_begun.wait(30), second)
    assert (thread is threading.current_thread()) == (limit == 1)
