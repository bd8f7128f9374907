"""Keys that are each valid, but that together are refused or draw a warning."""

import numpy as np

from tngibbs.errors import InputError
from tngibbs.sampler.patches import Covering
from tngibbs.specs.spec import Spec
from tngibbs.tuning import choice


def check_compiling(spec: Spec) -> None:
    if spec.noise and not spec.compile:
        raise InputError(
            "[noise] acts on compiled gates, and the spec has no [compile] table. "
            "Add one (it may be empty), or remove [noise]."
        )
    if spec.compile and spec.protocol.channel == "exponential":
        raise InputError(
            "The exponential channel has no one-ancilla circuit. "
            "Use protocol.channel = 'balanced' or 'dilation'."
        )


def tuning_obstacle(spec: Spec, covering: Covering) -> str | None:
    """Why `protocol.channel = "tuned"` would be refused for this spec, whatever its channel is."""
    return choice.obstacle(covering, len(spec.sampler.couplings))


def circuit_tuning_obstacle(spec: Spec, covering: Covering) -> str | None:
    """Why `compile.method = "tuned"` would be refused for this model and sampler."""
    lattice = covering.hamiltonian.lattice
    if lattice.kind != "chain" or lattice.cell:
        return f"it takes finite chains and rings, and this is {lattice.describe()}"
    return tuning_obstacle(spec, covering)


def check_tuning(spec: Spec, covering: Covering) -> None:
    if spec.has_tuned_circuits:
        if cause := circuit_tuning_obstacle(spec, covering):
            raise InputError(
                f"compile.method = 'tuned' cannot be used here: {cause}. Use compile.method = "
                "'variational', which fits each gadget by itself and needs about compile.cz = 20."
            )
        if spec.compile and spec.compile.diamond:
            raise InputError(
                "Tuned circuits imitate no gadget, so they have no diamond distance from one. "
                "Remove compile.diamond, or use compile.method = 'variational'."
            )
    if spec.protocol.channel == "tuned" and (cause := tuning_obstacle(spec, covering)):
        raise InputError(
            f"protocol.channel = 'tuned' cannot be used here: {cause}. Use protocol.channel = "
            "'balanced'. With protocol.tau left out, sampler.envelope = 'soft_metropolis' suits it."
        )


def check_one_start(spec: Spec) -> None:
    if spec.protocol.initial_state and spec.protocol.initial != "mixed":
        raise InputError(
            "protocol.initial and protocol.initial_state both say where to start. Remove one, or "
            "set protocol.initial back to 'mixed'."
        )


def check_infinite(spec: Spec, bloch: np.ndarray) -> None:
    for refused, cause in (
        (
            spec.protocol.order == "sweep",
            "has no first site to sweep from. Use protocol.order = 'layers'",
        ),
        (
            spec.protocol.jumps == "random",
            "cannot draw jumps site by site. Use protocol.jumps = 'average'",
        ),
        (
            np.ptp(bloch, axis=0).any(),
            "starts uniform. Use one state for all sites in protocol.initial",
        ),
        (spec.measure.exact, "cannot be diagonalized. Remove measure.exact"),
        (
            spec.compile and spec.compile.device != "ladder",
            "fits no device. Use compile.device = 'ladder'",
        ),
        (
            spec.compile and (spec.compile.qubits is not None or spec.compile.exclude),
            "has no qubits to choose from. Remove compile.qubits and compile.exclude",
        ),
    ):
        if refused:
            raise InputError(f"An infinite lattice {cause}.")
