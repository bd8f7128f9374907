"""Quantum Gibbs sampling with local circuits, simulated with tensor networks.

The names in `__all__` are the public interface, which later releases keep. The submodules are
internal. Each name is imported on first use, so that `import tngibbs` costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tngibbs.errors import AccuracyWarning, ComputationError, InputError

if TYPE_CHECKING:
    from tngibbs.models.state import State
    from tngibbs.study.baseline import Baseline, baseline
    from tngibbs.study.comparison import Comparison, compare
    from tngibbs.study.hardware import Circuits, build_circuits, load_circuits
    from tngibbs.study.manifest import Estimate, estimate
    from tngibbs.study.mixing import Mixing, mixing
    from tngibbs.study.model_spec import ModelSpec
    from tngibbs.study.plots import plot
    from tngibbs.study.reading import load_spec
    from tngibbs.study.result import Result, load_result
    from tngibbs.study.runner import run
    from tngibbs.study.spec import (
        BaselineSpec,
        CompileSpec,
        EngineSpec,
        MeasureSpec,
        NoiseSpec,
        ProtocolSpec,
        SamplerSpec,
        Spec,
    )
    from tngibbs.study.states import load_state
    from tngibbs.study.sweeps import Sweep, sweep

__all__ = [
    "AccuracyWarning",
    "Baseline",
    "BaselineSpec",
    "Circuits",
    "Comparison",
    "CompileSpec",
    "ComputationError",
    "EngineSpec",
    "Estimate",
    "InputError",
    "MeasureSpec",
    "Mixing",
    "ModelSpec",
    "NoiseSpec",
    "ProtocolSpec",
    "Result",
    "SamplerSpec",
    "Spec",
    "State",
    "Sweep",
    "baseline",
    "build_circuits",
    "compare",
    "estimate",
    "load_circuits",
    "load_result",
    "load_spec",
    "load_state",
    "mixing",
    "plot",
    "run",
    "sweep",
]

_HOMES = {
    "models.state": ("State",),
    "study.baseline": ("Baseline", "baseline"),
    "study.comparison": ("Comparison", "compare"),
    "study.mixing": ("Mixing", "mixing"),
    "study.states": ("load_state",),
    "study.sweeps": ("Sweep", "sweep"),
    "study.hardware": ("Circuits", "build_circuits", "load_circuits"),
    "study.manifest": ("Estimate", "estimate"),
    "study.model_spec": ("ModelSpec",),
    "study.plots": ("plot",),
    "study.reading": ("load_spec",),
    "study.result": ("Result", "load_result"),
    "study.runner": ("run",),
    "study.spec": (
        "BaselineSpec",
        "CompileSpec",
        "EngineSpec",
        "MeasureSpec",
        "NoiseSpec",
        "ProtocolSpec",
        "SamplerSpec",
        "Spec",
    ),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"tngibbs.{module}"), name)
    raise AttributeError(f"module 'tngibbs' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
