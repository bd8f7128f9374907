from functools import reduce

import numpy as np
import pytest

from tests import oracle
from tngibbs.engines.gates import Gates
from tngibbs.engines.mpo import engine
from tngibbs.engines.mpo.gate_train import build_gate_train


@pytest.mark.parametrize("jumps", ["average", "all"])
def test_a_gate_train_is_the_transfer_matrix(jumps):
    plan = oracle.plan_of(
        model=oracle.CHIRAL | {"size": 5}, sampler={"radius": 2}, protocol={"jumps": jumps}
    )
    [(sites, channel)] = plan.protocol().step(0)[2]
    tensors, _ = build_gate_train(channel.short_kraus(), np.argsort(sites)).trimmed(0)
    whole = reduce(lambda a, b: np.tensordot(a, b, 1), tensors).squeeze()
    whole = whole.transpose(*range(0, 10, 2), *range(1, 10, 2)).reshape(1024, 1024)
    expected = Gates(weighted=True).get(channel, sites)(np.eye(1024)[None])[0]
    assert np.abs(whole - expected).max() < 2e-4


def test_radius_3_matches_the_dense_engine_merged_and_zipped(monkeypatch):
    tables = {
        "model": {"size": 10},
        "sampler": {"radius": 3},
        "protocol": {"steps": 2},
        "measure": {"observables": "specific_heat"},
    }
    dense, merged = (
        oracle.simulate(**tables, engine={"name": n, "max_bond": 64}) for n in ("dense", "mpo")
    )
    monkeypatch.setattr(engine, "_column_flops", lambda qubits: 1e30)
    zipped = oracle.simulate(**tables, engine={"name": "mpo", "max_bond": 64})
    assert zipped.diagnostics["gate_error"] > 0
    for result in (merged, zipped):
        assert result.final == pytest.approx(dense.final, abs=1e-6)
