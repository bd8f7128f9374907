"""`tngibbs.mixing` on the default chain against the first release, each in a process of its own.

At 10 sites the release takes about eight minutes of one core. `--sites 8` takes seconds.
"""

import argparse

from experiments.benchmarks import common, released

MAPS = ("truncated", "full", "step")


def timed_mixing(sites: int) -> dict:
    import time

    import tngibbs

    tngibbs.mixing(tngibbs.Spec(model={"size": 3}))  # imports what it needs
    start, cpu_start = time.perf_counter(), time.process_time()
    found = tngibbs.mixing(tngibbs.Spec(model={"size": sites})).to_dict()
    return found | {"seconds": time.perf_counter() - start, "cpu": time.process_time() - cpu_start}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=10, choices=range(2, 11))
    sites = parser.parse_args().sites
    ours, theirs = (released.call(timed_mixing, sites, released=old) for old in (False, True))
    row = {
        "sites": sites,
        "tngibbs_s": ours["seconds"],
        "released_s": theirs["seconds"],
        "ratio": theirs["seconds"] / ours["seconds"],
        "cpu_ratio": theirs["cpu"] / ours["cpu"],
    }
    for key in ("gap", "trace_distance", "energy_error", "detailed_balance_residual"):
        row[f"{key}_difference"] = max(abs(ours[name][key] - theirs[name][key]) for name in MAPS)
    common.report("mixing", [row])


if __name__ == "__main__":
    main()
