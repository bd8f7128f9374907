"""Reduced states of a PEPO by every contraction, against the same network contracted plainly."""

import numpy as np
import pytest

from tests.networks import by_method, pauli_tensor, random_pepo
from tngibbs.engines.pepo import boundary
from tngibbs.models.lattice import grid

OPEN = grid([5, 4], [False, False])
BLOCK, COLUMN, APART = [10, 5, 6, 9, 7, 11], [17, 1, 5, 9, 13], [19, 0, 10]


@pytest.mark.parametrize(
    ("method", "sites", "tolerance"),
    [
        ("exact", BLOCK, 1e-12),
        ("boundary", BLOCK, 1e-8),
        ("boundary", COLUMN, 1e-8),
        ("boundary", APART, 1e-8),
        ("clusters", BLOCK, 1e-4),
        ("clusters", [5, 15, 6], 1e-4),
    ],
)
def test_any_sites_in_any_order(method, sites, tolerance):
    network = random_pepo(OPEN)
    found = by_method(OPEN, network, method).marginal(sites)
    assert np.abs(found - pauli_tensor(network, sites)).max() < tolerance


def test_sites_that_fit_no_strip_enter_by_their_bias(monkeypatch):
    monkeypatch.setattr(boundary, "_MOST_ENTRIES", 0)
    network = random_pepo(OPEN)
    found = by_method(OPEN, network, "boundary").marginal(APART)
    assert np.abs(found - pauli_tensor(network, APART)).max() < 1e-8
