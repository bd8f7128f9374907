"""Gadgets and steps on a user's own quimb network, against plain density matrices."""

import numpy as np
import pytest
import quimb.tensor as qtn
from hypothesis import given, settings
from hypothesis import strategies as st

import tngibbs
from tests import oracle
from tngibbs import GibbsSampler, InputError, Spec

EXACT = {"max_bond": 256, "cutoff": 1e-13}


def sampler_on(engine=EXACT, **lattice):
    return GibbsSampler(Spec(model=oracle.CHIRAL | lattice, engine=engine))


def dense(network):
    matrix = np.asarray(network.to_dense(optimize="greedy"))
    return matrix / np.trace(matrix)


def positive_mpo(sites, seed=0, **options):
    """A A†, which is Hermitian although none of its tensors is."""
    factor = qtn.MPO_rand(sites, 2, dtype=complex, seed=seed, **options)
    return factor.apply(factor.H.partial_transpose(range(sites)))


def identity_pepo(rows, columns):
    return qtn.PEPO.from_fill_fn(lambda shape: np.eye(2).reshape(shape), rows, columns, 1)


def in_a_random_gauge(network, seed=0):
    generator, network = np.random.default_rng(seed), network.copy()
    for index in network.inner_inds():
        first, second = (network.tensor_map[key] for key in network.ind_map[index])
        size = network.ind_size(index)
        gauge = np.eye(size) + 0.3 * generator.normal(size=(size, size, 2)) @ [1, 1j]
        first.gate_(gauge, index)
        second.gate_(np.linalg.inv(gauge).T, index)
    return network


@settings(max_examples=8)
@given(
    seed=st.integers(0, 2**31),
    sites=st.integers(3, 5),
    ring=st.booleans(),
    cyclic=st.booleans(),
    update=st.sampled_from(["fused", "quimb"]),
)
def test_steps_on_any_positive_mpo(seed, sites, ring, cyclic, update):
    rho = positive_mpo(sites, seed, cyclic=cyclic)
    before = dense(rho)
    sampler = sampler_on(EXACT | {"update": update}, size=sites, periodic=ring)
    image = sampler.apply(rho, steps=2)
    assert (type(image), image.cyclic) == (qtn.MatrixProductOperator, cyclic)
    expected = oracle.evolve(sampler.ideal_protocol, before, 2)
    assert np.abs(image.to_dense() - expected).max() < 1e-9
    assert np.array_equal(dense(rho), before)


def test_one_gadget_on_an_mpo_a_matrix_and_a_general_network():
    gadget, rho = sampler_on(size=5).gadget(3, 1), positive_mpo(5)
    kraus = [oracle.embed(k, gadget.sites, 5) for k in gadget.kraus_operators]
    expected = sum(k @ dense(rho) @ k.conj().T for k in kraus)
    assert np.abs(gadget.apply(rho).to_dense() - expected).max() < 1e-10
    assert np.abs(gadget.apply(7 * dense(rho)) - expected).max() < 1e-12
    general = gadget.apply(rho.view_as(qtn.TensorNetworkGenOperator, sites=range(5)))
    assert type(general) is qtn.TensorNetworkGenOperator
    assert np.abs(general.to_dense() - expected).max() < 1e-12


def test_the_users_own_names_come_back_and_quimb_can_go_on():
    rho = positive_mpo(4)
    rho.upper_ind_id, rho.lower_ind_id = "up{}", "k{}"
    rho.upper_ind_id, rho.site_tag_id = "b{}", "spin{}"
    sampler = sampler_on(size=4)
    image = sampler.apply(rho)
    assert (image.upper_ind_id, image.lower_ind_id, image.site_tag_id) == ("b{}", "k{}", "spin{}")
    assert set(image.tags) == set(rho.tags)
    image.compress(cutoff=1e-20)
    expected = oracle.evolve(sampler.ideal_protocol, dense(rho), 1)
    assert np.abs(image.to_dense() - expected).max() < 1e-8
    assert np.abs(qtn.MatrixProductOperator(image.arrays).to_dense() - expected).max() < 1e-8


def test_random_steps_continue_where_the_last_call_ended():
    sampler = GibbsSampler(Spec(model={"size": 4}, protocol={"jumps": "random"}))
    in_two_calls = sampler.apply(sampler.apply(np.eye(16), 2), 1, first_step=2)
    assert np.allclose(in_two_calls, oracle.evolve(sampler.ideal_protocol, np.eye(16) / 16, 3))


@pytest.mark.filterwarnings("ignore::tngibbs.AccuracyWarning")
@pytest.mark.parametrize("update", ["fused", "quimb"])
def test_a_pepo_in_a_complex_gauge(update):
    engine = {"max_bond": 6, "bond_check": False, "update": update}
    sampler = sampler_on(engine, lattice="square", size=[2, 3])
    cooled = sampler.apply(identity_pepo(2, 3))
    expected = oracle.evolve(sampler.ideal_protocol, np.eye(64) / 64, 1)
    assert type(cooled) is qtn.PEPO
    assert set(cooled[1, 2].tags) == {"I1,2", "X1", "Y2"}
    assert np.abs(cooled.to_dense() - expected).max() < 1e-4

    disguised = in_a_random_gauge(cooled)
    assert np.abs(sampler.apply(disguised, steps=0).to_dense() - dense(cooled)).max() < 1e-9
    expected = oracle.evolve(sampler.ideal_protocol, expected, 1)
    assert np.abs(sampler.apply(disguised).to_dense() - expected).max() < 5e-4


@pytest.mark.filterwarnings("ignore::tngibbs.AccuracyWarning")
@pytest.mark.parametrize("size", [[2, 2], 4])
def test_what_apply_returns_can_be_applied_to_again(size):
    lattice, rho = ("chain", qtn.MPO_identity(4)) if size == 4 else ("square", identity_pepo(2, 2))
    sampler = sampler_on({"max_bond": 8, "bond_check": False}, lattice=lattice, size=size)
    once = sampler.apply(rho)
    assert tuple(once.sites) == tuple(rho.sites)
    expected = oracle.evolve(sampler.ideal_protocol, np.eye(16) / 16, 2)
    assert np.abs(sampler.apply(once).to_dense() - expected).max() < 1e-3


def test_the_recipe_for_a_ket_gives_its_density_operator_and_not_the_transpose():
    psi = qtn.MPS_rand_state(4, 2, dtype=complex, seed=1)
    with pytest.raises(InputError, match=r"psi\.H\.partial_trace_to_mpo\(range\(psi.L\)\)"):
        sampler_on(size=4).apply(psi)
    rho, ket = psi.H.partial_trace_to_mpo(range(psi.L)), psi.to_dense()
    assert sampler_on(size=4).apply(rho, 0).to_dense() == pytest.approx(
        ket @ ket.conj().T, abs=1e-7
    )


def test_a_thousand_sites_of_any_scale_and_sign():
    sampler = GibbsSampler(Spec(model={"size": 1000}, engine={"max_bond": 8}))
    image = sampler.apply(in_a_random_gauge(-1e30 * qtn.MPO_identity(1000)))
    assert image.trace() == pytest.approx(1)


def test_truncating_the_input_or_the_steps_warns():
    with pytest.warns(tngibbs.AccuracyWarning) as caught:
        sampler_on({"max_bond": 3}, size=6).apply(sampler_on(size=6).apply(positive_mpo(6), 2))
    assert [str(w.message)[:22] for w in caught] == [
        "The starting state los",
        "Truncation discarded a",
    ]


def with_a_loose_index():
    rho = qtn.MPO_identity(4)
    rho[2].new_ind("extra", 3)
    return rho


def with_nan():
    rho = qtn.MPO_identity(4)
    rho[1].modify(apply=lambda data: data * np.nan)
    return rho


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qtn.MPO_identity(5), "has 5 sites.* 4 sites run from 0 to 3"),
        (lambda: qtn.MPS_rand_state(4, 2), "MatrixProductState is a ket"),
        (lambda: qtn.MPO_identity(4, phys_dim=3), "k0 has dimension 3"),
        (lambda: identity_pepo(2, 2), r"from \(0, 0\) to \(1, 1\).*chain"),
        (lambda: qtn.MPO_identity(4).reindex({"b2": "x"}), "lacks b2, and x should not be open"),
        (with_a_loose_index, "extra should not be open"),
        (with_nan, "NaN"),
        (lambda: qtn.MPO_rand(4, 3, dtype=complex, seed=0), "not Hermitian"),
        (lambda: qtn.MPO_ham_heis(4), "not a density operator"),
        (lambda: qtn.MPO_ham_heis(4) + 0.01 * qtn.MPO_identity(4), "has the eigenvalue -"),
        (lambda: np.eye(8), r"shape \(8, 8\).*\(16, 16\)"),
        (lambda: np.ones(16), "np.outer"),
        (lambda: np.triu(np.ones((16, 16))), "not Hermitian"),
        (lambda: np.diag([-0.1, *[1] * 15]), "negative eigenvalue"),
    ],
)
def test_what_is_no_state_of_this_lattice_is_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        sampler_on(size=4).apply(make())


def test_a_transposed_pepo_and_a_finite_unit_cell_are_refused():
    with pytest.raises(InputError, match=r"to \(2, 1\).*to \(1, 2\)"):
        sampler_on({}, lattice="square", size=[2, 3]).apply(identity_pepo(3, 2))
    with pytest.raises(InputError, match="unit cell that closes on itself"):
        sampler_on({}, size="infinite").apply(qtn.MPO_identity(3))
