"""What tuning finds: Kraus operators for each patch of a chain, or a few weights for any patch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tngibbs.sampler.patches import PatchTerms
from tngibbs.tuning.task import Task


@dataclass(frozen=True, eq=False)
class TrainedGadgets:
    """The Kraus operators (coupling, 2, d, d) of each patch of βH."""

    by_patch: Mapping[PatchTerms, np.ndarray]

    def kraus(self, task: Task, patches: Sequence[PatchTerms]) -> list[np.ndarray]:
        return [self.by_patch[patch] for patch in patches]

    def to_dict(self) -> dict[str, Any]:
        rows = [
            {"sites": patch.sites, "terms": patch.terms, "real": kraus.real.tolist()}
            | ({"imag": kraus.imag.tolist()} if np.iscomplexobj(kraus) else {})
            for patch, kraus in self.by_patch.items()
        ]
        return {"patches": rows}

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        by_patch = {}
        for row in content["patches"]:
            terms = tuple((tuple(map(tuple, string)), value) for string, value in row["terms"])
            kraus = np.array(row["real"], dtype=float)
            if "imag" in row:
                kraus = kraus + 1j * np.array(row["imag"], dtype=float)
            by_patch[PatchTerms(row["sites"], terms)] = kraus
        return cls(by_patch)
