"""The crystals that are neither chains nor squares, through the engines and the plots."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import tngibbs
from tngibbs import InputError, Spec
from tngibbs.models.crystals import crystal
from tngibbs.plots.geometry import draw_bonds
from tngibbs.specs.reading import example_text, parse_spec

TERMS = {"zz@x": 1.0, "zz@y": -0.7, "xz@z": 0.4, "n": {"disorder": "normal", "width": 0.5}}


def spec_on(lattice, size, periodic=False):
    return Spec(
        model={"name": "custom", "terms": TERMS, "lattice": lattice, "size": size},
        sampler={"beta": 0.5},
        protocol={"steps": 2, "order": "layers"},
        measure={"exact": False, "gibbs_check": False, "observables": ["profile"]},
    ).updated({"model.periodic": periodic})


@pytest.mark.filterwarnings("ignore::tngibbs.AccuracyWarning")
@pytest.mark.parametrize(
    ("frame", "engine", "tolerance"),
    [
        (("triangular", [2, 3]), "mpo", 1e-5),
        (("kagome", [1, 2], [False, True]), "mpo", 1e-5),
        (("honeycomb", [2, 2], [True, False]), "pepo", 2e-4),
    ],
    ids=str,
)
def test_networks_agree_with_the_dense_engine(frame, engine, tolerance):
    spec = spec_on(*frame)
    ours, dense = (tngibbs.run(spec.updated({"engine.name": e})).final for e in (engine, "dense"))
    for key, values in dense["profile"].items():
        assert ours["profile"][key] == pytest.approx(values, abs=tolerance)


@pytest.mark.parametrize("engine", ["pepo", "peps_trajectories"])
def test_six_neighbours_are_refused_with_an_engine_that_takes_them(engine):
    with pytest.raises(InputError, match=r"neighbours.*engine.name = 'mpo'"):
        tngibbs.run(spec_on("triangular", [6, 6]).updated({"engine.name": engine}))


def test_onsager_declines_couplings_that_differ_by_direction():
    model = {"name": "custom", "lattice": "square", "size": "infinite", "terms": {"zz@x": 1.0}}
    with pytest.raises(InputError, match="onsager baseline does not apply"):
        tngibbs.baseline(Spec(model=model, baseline={"method": "onsager"}))


@pytest.mark.parametrize("kind", ["triangular", "honeycomb", "kagome"])
def test_a_bond_that_wraps_is_drawn_as_two_halves(kind):
    axes, torus = Figure().subplots(), crystal(kind, [3, 4], [True, True])
    draw_bonds(axes, torus)
    whole, halves = (
        np.linalg.norm(np.diff(lines.get_segments(), axis=1), axis=-1) for lines in axes.collections
    )
    assert np.allclose(whole, 1) and len(whole) == len(crystal(kind, [3, 4], [False] * 2).bonds)
    assert np.allclose(halves, 0.5) and len(whole) + len(halves) / 2 == len(torus.bonds)


@pytest.mark.parametrize("name", ["heisenberg", "kitaev"])
def test_the_examples_run_without_a_warning(name):
    assert tngibbs.run(parse_spec(example_text(name))).diagnostics["warnings"] == []
