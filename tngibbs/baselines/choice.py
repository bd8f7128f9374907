"""The baseline methods by name, and the choice of the best that applies."""

from collections.abc import Callable
from typing import NamedTuple

from tngibbs.baselines import exact, free_fermions, imaginary_time, onsager, typicality
from tngibbs.baselines.answer import Answer, Effort, needs_energy_only
from tngibbs.baselines.monte_carlo import method as monte_carlo
from tngibbs.baselines.simple_update import method as simple_update
from tngibbs.errors import InputError
from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.observables import Observables

_QUICK_EXACT_SITES = 12


class Method(NamedTuple):
    """`obstacle` says why a method cannot treat a model, and `missing` what it cannot measure.

    `remedy` is what to do when its error is too large.
    """

    obstacle: Callable[[Hamiltonian], str | None]
    solve: Callable[[Observables, Effort], Answer]
    memory: Callable[[int], float] = lambda sites: 0.0
    missing: Callable[[Observables], str | None] = lambda observables: None
    remedy: str = "Use another baseline.method."


def _beyond_closed_forms(observables: Observables) -> str | None:
    if needs_energy_only(observables):
        return None
    return "it gives only the energy and the specific heat"


METHODS = {
    "exact": Method(exact.obstacle, exact.solve, exact.memory),
    "free_fermions": Method(
        free_fermions.obstacle, free_fermions.solve, missing=_beyond_closed_forms
    ),
    "onsager": Method(onsager.obstacle, onsager.solve, missing=_beyond_closed_forms),
    "typicality": Method(
        typicality.obstacle, typicality.solve, typicality.memory, remedy="Raise baseline.samples."
    ),
    "imaginary_time_mpo": Method(
        imaginary_time.obstacle,
        imaginary_time.solve,
        lambda sites: 2e5 * sites,
        remedy="Raise baseline.max_bond.",
    ),
    "quantum_monte_carlo": Method(
        monte_carlo.obstacle,
        monte_carlo.solve,
        monte_carlo.memory,
        monte_carlo.missing,
        remedy="Raise baseline.sweeps.",
    ),
    "imaginary_time_pepo": Method(
        simple_update.obstacle,
        simple_update.solve,
        simple_update.memory,
        simple_update.missing,
        remedy="Raise baseline.max_bond, or lower sampler.beta: it holds at high temperature.",
    ),
}


def choose_methods(name: str, observables: Observables) -> list[str]:
    """The method to use, and after it another for any observables that it does not give."""
    hamiltonian = observables.hamiltonian
    order = ["exact"] if hamiltonian.sites <= _QUICK_EXACT_SITES else []
    order += ["free_fermions", "onsager"]
    order += ["imaginary_time_mpo"] if hamiltonian.lattice.kind == "chain" else []
    order += ["typicality", "imaginary_time_mpo", "quantum_monte_carlo", "imaginary_time_pepo"]
    order += ["exact"]
    obstacles = {method: METHODS[method].obstacle(hamiltonian) for method in dict.fromkeys(order)}
    able = [method for method, obstacle in obstacles.items() if obstacle is None]
    if name != "auto" and name not in able:
        remedy = (
            f"Use baseline.method = '{able[0]}'." if able else "No other method applies either."
        )
        raise InputError(f"The {name} baseline does not apply: {obstacles[name]}. {remedy}")

    missing = {method: METHODS[method].missing(observables) for method in able}
    chosen = able[:1] if name == "auto" else [name]
    if chosen and not missing[chosen[0]]:
        return chosen
    if complete := [method for method in able if not missing[method]]:
        return [*chosen, complete[0]]
    causes = "".join(f"\n  {method}: {why}" for method, why in (obstacles | missing).items())
    remedy = "Try a smaller model.size" + (", or measure less." if able else ".")
    raise InputError(f"No baseline applies to this model. {remedy}{causes}")
