"""The account of what a tensor network's truncations have thrown away."""

from typing import Any

from tngibbs.engines.base import Setup

ERROR_LIMIT = 3e-4
"""The estimated error of a local expectation value past which a run warns."""


class TruncationBudget:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.steps = 0
        self.worst = 0.0
        self.total = 0.0
        self.bond = 1

    def record(self, discarded: float, bond: int) -> None:
        """Enter one step: the sum of its discarded weights, and the largest bond."""
        self.steps += 1
        self.worst = max(self.worst, discarded / self._setup.lattice.sites)
        self.total += discarded
        self.bond = max(self.bond, bond)

    def snapshot(self) -> dict[str, Any]:
        return {"steps": self.steps, "worst": self.worst, "total": self.total, "bond": self.bond}

    def restore(self, snapshot: dict[str, Any]) -> None:
        vars(self).update({key: snapshot[key] for key in self.snapshot()})

    @property
    def error(self) -> float:
        """An estimate, not a bound: a step's error in amplitude, times the steps it survives."""
        return 2 * self.worst**0.5 * max(2.0, min(self.steps, 1 / self._setup.tau))

    def diagnostics(self) -> dict[str, Any]:
        return {
            "max_bond": self.bond,
            "discarded_weight": self.worst,
            "total_discarded_weight": self.total,
            "truncation_error": self.error,
        }

    def warnings(self, longest: int) -> list[str]:
        capped = self.bond >= self._setup.max_bond
        remedy = "Raise engine.max_bond" if capped else "Lower engine.cutoff"
        if self.error > ERROR_LIMIT:
            return [
                f"Truncation discarded a weight of {self.worst:.1e} per site in one step, so local "
                f"values may be off by about {self.error:.0e}. {remedy} until they stop changing."
            ]
        if longest > 4 and self.error * 2.0 ** min(longest - 4, 60) > ERROR_LIMIT:
            return [
                f"Truncation favours short Pauli strings, and one of {longest} letters may be "
                f"inaccurate. {remedy} until its value stops changing."
            ]
        return []
