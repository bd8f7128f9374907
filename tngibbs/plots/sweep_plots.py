"""The figure of a sweep."""

from collections import defaultdict
from typing import Any

from matplotlib.figure import Figure

from tngibbs.errors import InputError

_MOST_LABELS = 12


def plot_sweep(keys: list[str], rows: list[dict[str, Any]]) -> Figure:
    """Each observable against the key with most values, a line for each setting of the rest."""
    done = [row for row in rows if row["status"] == "done"]
    if not done:
        raise InputError("Every point of this sweep failed. See the error column of sweep.csv.")

    def position(value: Any) -> Any:
        value = value[0] if isinstance(value, list | tuple) and len(value) == 1 else value
        return value if isinstance(value, int | float) else str(value)

    across = max(keys, key=lambda key: len({position(row[key]) for row in done}))
    numeric = not any(isinstance(position(row[across]), str) for row in done)
    lines = defaultdict(list)
    for row in sorted(done, key=lambda row: position(row[across])) if numeric else done:
        lines[", ".join(f"{k.split('.')[-1]} = {row[k]}" for k in keys if k != across)].append(row)

    shown = [
        name for name in ("energy_density", "specific_heat") if all(name in row for row in done)
    ]
    figure = Figure(figsize=(5 * len(shown), 3.8), layout="constrained")
    for name, axes in zip(shown, figure.subplots(1, len(shown), squeeze=False)[0], strict=True):
        for index, (label, line) in enumerate(lines.items()):
            x = [position(row[across]) if numeric else str(row[across]) for row in line]
            errors = [row.get(f"{name}_stderr", 0.0) for row in line]
            axes.errorbar(
                x, [row[name] for row in line], errors, fmt="o-", label=label or "sampler"
            )
            if all(f"{name}_exact" in row for row in line):
                exact = [row[f"{name}_exact"] for row in line]
                axes.plot(x, exact, "kx", zorder=3, label=None if index else "Gibbs state")
        axes.set(xlabel=across, ylabel=name.replace("_", " "))
        axes.grid(alpha=0.25)
        if len(lines) <= _MOST_LABELS:
            axes.legend(fontsize="small")
    return figure
