import codecs

import numpy as np
import pytest

import tngibbs
from tests import oracle
from tngibbs import InputError, Spec
from tngibbs.specs.reading import example_text, parse_setting, parse_spec

SMALL = Spec(model={"size": 4})
CUSTOM = {"model.name": "custom"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sampler.bta": 1}, "Did you mean 'beta'"),
        ({"sampler.tau": 1}, r"belongs in the table \[protocol\]"),
        ({"smapler.beta": 1}, "Did you mean 'sampler'"),
        ({"sampler.beta": -1}, "sampler.beta = -1 .* greater than or equal to 0"),
        ({"sampler.beta": float("nan")}, "finite"),
        ({"sampler.beta": True}, "must be a number"),
        ({"sampler.beta": "1,5"}, "decimal point"),
        ({"sampler.radius": 1.5}, "integer"),
        ({"sampler.envelope": "gausian"}, "Did you mean 'gaussian'"),
        ({"sampler.envelope": np.exp}, "detailed balance"),
        ({"sampler.envelope": lambda nu, beta: 1}, "one argument"),
        ({"sampler.envelope": "flat", "sampler.beta": 5000}, "overflow.*metropolis"),
        ({"sampler.couplings": [[[0, 1], [0, 0]]]}, "Hermitian"),
        ({"sampler.couplings": ["W"]}, "a coupling is"),
        ({"protocol.tau": 2}, r"too large.*Use tau = 0\.\d+"),
        ({"protocol.channel": "balance"}, "Did you mean 'balanced'"),
        ({"protocol.initial": "upp"}, "Did you mean 'up'"),
        ({"protocol.initial": "010"}, "do not tile"),
        ({"protocol.initial": [1, 1, 0]}, "longer than 1"),
        (CUSTOM | {"model.terms": {"zz": "1+2j"}}, "non-Hermitian"),
        (CUSTOM | {"model.terms": {"X0 Y0": 1}}, "Hermitian"),
        (CUSTOM | {"model.terms": {"Z3 Z4": 1}}, "off the lattice. Use 0 to 3"),
        (CUSTOM | {"model.terms": {"zq": 1}}, "not a term"),
        (CUSTOM | {"model.terms": {"zz": [1, 2]}}, "a list of 3"),
        (CUSTOM, "needs model.terms"),
        ({"model.delta": 1}, "does not belong"),
        ({"model.lattice": "square"}, r"\[rows, columns\]"),
        ({"model.lattice": "graph", "model.edges": [[0, 4]]}, "off the lattice"),
        ({"model.lattice": "graph", "model.edges": [[0, 1], [1, 0]]}, "twice"),
        ({"measure.paulis": ["Z-1"]}, "off the lattice"),
        ({"measure.paulis": ["ZZ"]}, "not a Pauli string"),
        ({"model.size": 40, "engine.name": "dense"}, "memory.*Use engine.name = 'mpo'"),
        ({"model.size": 1000, "engine.max_bond": 100_000}, "GB of memory.*Lower engine.max_bond"),
        ({"model.size": 100, "sampler.radius": 50}, "Lower sampler.radius"),
        ({"model.size": 10**9}, "Lower model.size"),
        ({"model.size": 30, "measure.exact": True}, "up to 14 sites"),
    ],
)
def test_bad_input_is_refused_with_its_remedy(changes, message):
    with pytest.raises(InputError, match=message):
        tngibbs.Simulation(SMALL.updated(changes))


def test_the_filled_spec_repeats_the_run():
    first = oracle.simulate(model={"size": 4}, protocol={"jumps": "random", "steps": 3})
    assert first.spec["protocol"]["tau"] == 0.5
    assert first.spec["model"]["h"] == pytest.approx(0.809017)
    assert tngibbs.run(Spec(**first.spec)).history == first.history


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: ("# größe\n" + text).encode("cp1252"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("radius = 1", 'RADIUS = "1"').encode(),
        lambda text: (
            text.replace("[model]", "[Model]").replace('"balanced"', '"Balanced"').encode()
        ),
    ],
)
def test_files_as_people_save_them(tmp_path, encode):
    (tmp_path / "spec.toml").write_bytes(encode(example_text("chain")))
    assert tngibbs.load_spec(tmp_path / "spec.toml") == parse_spec(example_text("chain"))


def test_a_decimal_comma_is_refused_with_its_line():
    with pytest.raises(InputError, match=r"(?s)line 2.*beta = 1,5.*decimal point"):
        parse_spec("[sampler]\nbeta = 1,5\n")


def test_settings_take_toml_or_bare_words():
    settings = ["model.lattice=square", "model.size=2x3", "measure.paulis=[Z0 Z1,X2]", "model.j=-1"]
    spec = SMALL.updated(dict(map(parse_setting, settings)))
    assert (spec.model.size, spec.model.J, spec.measure.paulis) == ((2, 3), -1, ("Z0 Z1", "X2"))
