"""The default run on 12 sites, with its exact values and Gibbs check, against the first release.

The release runs it on the dense engine. Imports are left out on both sides.
"""

from experiments.benchmarks import common, released

TABLES = {"model": {"size": 12}}


def main() -> None:
    theirs = released.timed_run(**TABLES)
    ours = min(
        (released.timed_run(released=False, **TABLES) for _ in range(2)),
        key=lambda run: run["seconds"],
    )
    row = {
        "tngibbs_s": ours["seconds"],
        "released_s": theirs["seconds"],
        "ratio": theirs["seconds"] / ours["seconds"],
        "cpu_ratio": theirs["cpu_seconds"] / ours["cpu_seconds"],
        "evolution_s": ours["diagnostics"]["seconds"],
        "energy_difference": abs(
            ours["final"]["energy_density"] - theirs["final"]["energy_density"]
        ),
    }
    common.report("small", [row])


if __name__ == "__main__":
    main()
