"""Tuned gadgets beside the named envelopes and radius 2, on open chains of 100 spins.

The error is the worst of every Pauli string on one site or two neighbours, the ends included. The
tuned gadgets run for 1,000 steps, from a mixed and from a polarized start.
"""

import itertools
import json
from collections.abc import Iterator

from matplotlib.figure import Figure

import tngibbs
from experiments import style
from experiments.harness import Study, main
from experiments.table import Row, Table

CASES = (("mixed_field_ising", 1.0), ("mixed_field_ising", 3.0), ("xxz", 1.0), ("xxz", 2.0))
ENVELOPES = ("gaussian", "metropolis", "soft_metropolis", "flat")


def strings(sites: int) -> list[str]:
    pairs = itertools.product(range(sites - 1), "XYZ", "XYZ")
    on_sites = [f"{letter}{site}" for site in range(sites) for letter in "XYZ"]
    return on_sites + [f"{first}{site} {second}{site + 1}" for site, first, second in pairs]


def scores(result: tngibbs.Result, exact: dict[str, float]) -> Row:
    errors = {label: abs(value - exact[label]) for label, value in result.final["paulis"].items()}
    return {
        "steps": result.history["step"][-1],
        "error": max(errors.values()),
        "truncation_error": result.diagnostics["truncation_error"],
    }


def long_run(study: Study, spec: tngibbs.Spec, exact: dict[str, float]) -> list[Row]:
    """The scores at several stages of one run, kept so that the study can resume."""
    name = f"{spec.model.name}-{spec.sampler.beta}-{spec.protocol.initial}-{study.size}"
    path = study.store / "tuned" / f"{name}.json"
    if not path.exists():
        simulation, rows = tngibbs.Simulation(spec), []
        for steps in study.pick([3, 10, 20, 30, 50, 100, 300, 1000], quick=[3, 40]):
            simulation.advance(steps - simulation.steps)
            rows.append(scores(simulation.result(), exact))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(rows))
    return json.loads(path.read_text())


def compute(study: Study) -> Iterator[Row]:
    sites = study.pick(100, quick=2)  # where radius 1 is exact, and nothing is left to train
    for model, beta in study.pick(CASES, quick=CASES[:1]):
        spec = tngibbs.Spec(
            model={"name": model, "size": sites},
            sampler={"beta": beta},
            protocol={"tolerance": 1e-6},
            engine={"name": "mpo", "max_bond": study.pick(12, quick=4, full=48)},
            measure={"observables": [], "paulis": strings(sites), "exact": False}
            | {"gibbs_check": False},
            baseline={"tolerance": 1e-6, "max_bond": study.pick(20, quick=4, full=64)},
        )
        exact, case = study.gibbs(spec)["paulis"], {"model": model, "beta": beta}
        for initial in ("mixed", "up"):
            tuned = spec.updated({"protocol.channel": "tuned", "protocol.initial": initial})
            for row in long_run(study, tuned, exact):
                yield case | {"gadgets": "tuned", "initial": initial} | row
        others = {name: {"sampler.envelope": name} for name in ENVELOPES}
        wider = {"sampler.radius": 2, "protocol.jumps": "all"}  # which takes a third of the steps
        others["radius 2"] = others["soft_metropolis"] | wider
        for name, changes in others.items():
            row = scores(study.run(spec.updated(changes)), exact)
            yield case | {"gadgets": name, "initial": "mixed"} | row


def draw(table: Table) -> Figure:
    figure, panels = style.panels(2)
    for axes, (model, of_model) in zip(panels, table.by("model"), strict=False):
        for colour, (beta, rows) in enumerate(of_model.by("beta")):
            look, tuned = {"color": f"C{colour}"}, rows.where(gadgets="tuned")
            for initial, marker in (("mixed", "o-"), ("up", "^-")):
                run = tuned.where(initial=initial)
                label = f"β = {beta:g}, tuned, from {initial}"
                axes.loglog(run["steps"], run["error"], marker, label=label, **look)
            best = min(rows.where(gadgets=name)["error"][0] for name in ENVELOPES)
            axes.axhline(best, linestyle="--", label="best envelope", **look)
            wider = rows.where(gadgets="radius 2")["error"][0]
            axes.axhline(wider, linestyle=":", label="radius 2", **look)
        axes.set(xlabel="step", ylabel="worst error of a string", title=model.replace("_", " "))
        axes.legend(ncols=2, fontsize="x-small", loc="upper center", bbox_to_anchor=(0.5, -0.2))
    for unused in panels[len(set(table["model"])) :]:
        unused.remove()
    return figure


if __name__ == "__main__":
    main(compute, draw)
