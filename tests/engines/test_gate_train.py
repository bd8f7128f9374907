from functools import reduce

import numpy as np
import pytest

from tests import oracle
from tngibbs.engines.gates import Gates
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
    assert np.abs(whole - expected).max() < 1e-5


@pytest.mark.parametrize(("radius", "beta"), [(2, 2.0), (3, 1.0)])
def test_zipped_gates_match_the_dense_engine(radius, beta):
    tables = {
        "model": {"size": 10},
        "sampler": {"radius": radius, "beta": beta},
        "protocol": {"steps": 3},
    }
    tables["measure"] = {"observables": "specific_heat"}
    dense, mpo = (
        oracle.simulate(**tables, engine={"name": n, "max_bond": 64}) for n in ("dense", "mpo")
    )
    assert mpo.diagnostics["gate_error"] > 0 or radius == 2
    assert mpo.final == pytest.approx(dense.final, abs=1e-6)
