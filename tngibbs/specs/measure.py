"""The [measure] table."""

from typing import Annotated, ClassVar, Literal

from tngibbs.specs.tables import Name, OneOrMore, Table

Observable = Literal["energy_density", "specific_heat", "magnetization", "correlator", "profile"]


class MeasureSpec(Table):
    """The [measure] table: what a result reports. The energy density is always there.

    Parameters
    ----------
    observables : sequence of str
        Of "energy_density", "specific_heat", "magnetization", "correlator" and "profile".
    paulis : sequence of str
        Pauli strings, such as "Z3 Z4".
    exact : bool, optional
        Add the Gibbs values by exact diagonalization. Left out, that is done up to 12 sites.
    gibbs_check : bool, optional
        False skips the estimate of each observable's distance from its Gibbs value, and with it the
        warning that a result is not thermal.

    Examples
    --------
    >>> MeasureSpec(observables="specific_heat", paulis=["Z0 Z1"]).observables
    ('specific_heat',)
    """

    prefix: ClassVar[str] = "measure."

    observables: Annotated[tuple[Annotated[Observable, Name], ...], OneOrMore] = ("energy_density",)
    paulis: Annotated[tuple[str, ...], OneOrMore] = ()
    exact: bool | None = None
    gibbs_check: bool | None = None
