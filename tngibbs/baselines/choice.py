"""The baseline methods by name, and the choice of the best that applies."""

from collections.abc import Callable
from typing import NamedTuple

from tngibbs.baselines import exact, free_fermions, imaginary_time, onsager, typicality
from tngibbs.baselines.answer import Answer, Effort
from tngibbs.errors import InputError
from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.observables import Observables

_QUICK_EXACT_SITES = 12


class Method(NamedTuple):
    """A method that is not `complete` gives only the energy and the specific heat."""

    obstacle: Callable[[Hamiltonian], str | None]
    solve: Callable[[Observables, Effort], Answer]
    memory: Callable[[int], float] = lambda sites: 0.0
    complete: bool = True


METHODS = {
    "exact": Method(exact.obstacle, exact.solve, exact.memory),
    "free_fermions": Method(free_fermions.obstacle, free_fermions.solve, complete=False),
    "onsager": Method(onsager.obstacle, onsager.solve, complete=False),
    "typicality": Method(typicality.obstacle, typicality.solve, typicality.memory),
    "imaginary_time_mpo": Method(
        imaginary_time.mpo_obstacle, imaginary_time.solve_mpo, lambda sites: 2e5 * sites
    ),
    "imaginary_time_pepo": Method(
        imaginary_time.pepo_obstacle, imaginary_time.solve_pepo, lambda sites: 2e6 * sites
    ),
}


def choose_methods(name: str, observables: Observables) -> list[str]:
    """The method to use, and after it another for any observables that it does not give."""
    hamiltonian = observables.hamiltonian
    order = ["exact"] if hamiltonian.sites <= _QUICK_EXACT_SITES else []
    order += ["free_fermions", "onsager"]
    order += ["imaginary_time_mpo"] if hamiltonian.lattice.kind == "chain" else []
    order += ["typicality", "imaginary_time_mpo", "imaginary_time_pepo", "exact"]
    obstacles = {method: METHODS[method].obstacle(hamiltonian) for method in dict.fromkeys(order)}
    able = [method for method, obstacle in obstacles.items() if obstacle is None]
    if name != "auto" and name not in able:
        remedy = (
            f"Use baseline.method = '{able[0]}'." if able else "No other method applies either."
        )
        raise InputError(f"The {name} baseline does not apply: {obstacles[name]}. {remedy}")
    chosen = able[:1] if name == "auto" else [name]
    thermodynamic = set(observables.names) <= {"energy_density", "specific_heat"}
    if chosen and (METHODS[chosen[0]].complete or (thermodynamic and not observables.paulis)):
        return chosen
    if rest := [method for method in able if METHODS[method].complete]:
        return [*chosen, rest[0]]
    causes = "".join(f"\n  {method}: {why}" for method, why in obstacles.items() if why)
    raise InputError(f"No baseline applies to this model. Try a smaller model.size.{causes}")
