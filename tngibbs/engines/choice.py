"""The engines by name, and the choice that `auto` makes."""

import importlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from tngibbs.engines.base import EngineSettings
from tngibbs.errors import InputError
from tngibbs.models.lattice import Lattice

PEPS = "peps_trajectories"

# By module, because the tensor networks import quimb, which a small exact run can do without.
_ENGINES = {
    "dense": ("dense", "DenseEngine"),
    "mpo": ("mpo.engine", "MPOEngine"),
    "infinite_chain": ("infinite_chain.engine", "InfiniteChainEngine"),
    "pepo": ("pepo.engine", "PEPOEngine"),
    "trajectories": ("trajectories", "Trajectories"),
    PEPS: ("peps.engine", "PEPSTrajectories"),
}
_DENSE_SITES = 12  # a step then takes under a second
_STRIP_WIDTH = 2  # an MPO's bond dimension grows exponentially with the width


def engine_class(name: str, lattice: Lattice) -> Any:
    if name == "mpo" and lattice.cell and lattice.kind == "chain":
        name = "infinite_chain"
    module, attribute = _ENGINES[name]
    return getattr(importlib.import_module(f"tngibbs.engines.{module}"), attribute)


def choose_engine(names: Sequence[str], settings: EngineSettings, afterword: str = "") -> str:
    """The first of `names` that can take the problem; with none given, of all engines.

    If none of them can, the refusal names one that can, and ends with the `afterword`.
    """

    def obstacle(engine: str) -> str | None:
        return engine_class(engine, settings.lattice).obstacle(settings)

    preferred = _preference(settings.lattice)
    wanted = names or preferred
    for engine in wanted:
        if obstacle(engine) is None:
            return engine

    causes = " ".join(
        f"The {engine} engine cannot run this: {obstacle(engine)}." for engine in wanted
    )
    raise InputError(f"{causes} {_remedy(settings, preferred)}{afterword}")


def _remedy(settings: EngineSettings, engines: Sequence[str]) -> str:
    """The least change after which some engine has no obstacle."""

    def able(**changes: Any) -> list[str]:
        changed = replace(settings, **changes)
        return [e for e in engines if engine_class(e, settings.lattice).obstacle(changed) is None]

    if found := able():
        return f"Use engine.name = '{found[0]}'."
    star = 1 + max(map(len, settings.lattice.neighbours))
    options: list[tuple[str, dict[str, Any]]] = [
        ("Use engine.update = 'fused'", {"update": "fused"}),
        ("Keep to Pauli strings of up to 6 letters", {"longest_string": 6}),
    ]
    if settings.largest_block > 4:
        options.insert(
            1, ("Keep to entropies of 4 sites", {"largest_block": 4, "longest_string": 4})
        )
    stars = {"radius": 1, "largest_patch": star, "has_gaps": False}
    if settings.has_gaps and settings.lattice.kind == "chain":
        filled = {"has_gaps": False, "largest_patch": 2 * settings.radius + 1}
        options.append(
            (f"Use sampler.patch = 'ball' and sampler.radius = {settings.radius}", filled)
        )
    if settings.term_patches:
        radius, largest = settings.term_patches
        options += [
            ("Lower sampler.radius to 1", {"radius": radius, "largest_patch": largest}),
            (
                "Take a smaller lattice, or leave the far terms outside the patches: use "
                "sampler.patch = 'ball' and sampler.radius = 1",
                stars,
            ),
        ]
    else:
        options.append(("Lower sampler.radius to 1", stars))
    for advice, changes in options:
        if found := able(**changes):
            return f"{advice}, with engine.name = '{found[0]}'."
    return "Use a small lattice with engine.name = 'trajectories'."


def any_lattice_engines(lattice: Lattice) -> str:
    """The advice to use those engines that take gates on any sites."""
    fits = engine_class("trajectories", lattice).obstacle(EngineSettings(lattice, 1)) is None
    return "Use engine.name = 'trajectories' or 'mpo'." if fits else "Use engine.name = 'mpo'."


def _preference(lattice: Lattice) -> list[str]:
    is_strip = bool(lattice.repeats) and min(lattice.repeats) <= _STRIP_WIDTH
    networks = ["mpo", "pepo"] if lattice.kind == "chain" or is_strip else ["pepo", "mpo"]
    if lattice.sites <= _DENSE_SITES:
        return ["dense", "trajectories", *networks]
    return [networks[0], "trajectories", networks[1], "dense", PEPS]
