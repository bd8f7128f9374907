"""The check, before any work, that a job fits in memory."""

from collections.abc import Mapping
from pathlib import Path

import psutil

from tngibbs.errors import InputError


def available_memory() -> float:
    """Free memory in bytes, within the limit of a container or batch job where there is one."""
    limits = [float(psutil.virtual_memory().available)]
    try:
        groups = Path("/proc/self/cgroup").read_text().splitlines()
        own = Path(next((line[3:] for line in groups if line.startswith("0::")), "/"))
        for group in (own, *own.parents):
            file = Path(f"/sys/fs/cgroup{group}") / "memory.max"
            if file.exists() and (text := file.read_text().strip()).isdigit():
                limits.append(float(text))
    except OSError:
        pass  # not Linux
    return min(limits)


def require_memory(needs: Mapping[str, float]) -> None:
    """`needs` maps the remedy for each part of the job to the bytes that the part takes."""
    total, available = sum(needs.values()), available_memory()
    if total > available:
        raise InputError(
            f"This job needs about {total / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"are available. {max(needs, key=needs.__getitem__)}"
        )
