"""The check, before any work, that a job fits in memory."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from tngibbs.errors import InputError

_LARGE_BLOCK = 30_000_000  # bytes; glibc learns from blocks of up to 32 MiB
_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")

memory_share: ContextVar[float] = ContextVar("memory_share", default=float("inf"))
"""The bytes that one task may take, where a worker runs several."""


class _CgroupFiles(NamedTuple):
    folder: str
    limit: str
    usage: str
    cache: tuple[str, ...]  # the entries of memory.stat that the kernel frees when it must


_VERSION_1 = _CgroupFiles(
    "memory",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    ("total_inactive_file", "total_active_file"),
)
_VERSION_2 = _CgroupFiles("", "memory.max", "memory.current", ("inactive_file", "active_file"))


def available_memory() -> float:
    """Free memory in bytes, within the limits of a container or a batch job."""
    free = float(psutil.virtual_memory().available)
    return max(0.0, min(free, memory_share.get(), *_cgroup_room(), *_slurm_room()))


def require_memory(needs: Mapping[str, float]) -> None:
    """`needs` maps the remedy for each part of the job to the bytes that the part takes."""
    total, available = sum(needs.values()), available_memory()
    if total > available:
        raise InputError(
            f"This job needs about {total / 1e9:,.2f} GB of memory, and {available / 1e9:,.2f} GB "
            f"are available. {max(needs, key=needs.__getitem__)}"
        )


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:  # not Linux, or no such controller
        return ""


def _cgroup_room() -> Iterator[float]:
    """What is left under the limit of this process's control group, and of each one above it."""
    for line in _read(_MEMBERSHIP).splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        files, own = _VERSION_1 if controllers else _VERSION_2, PurePosixPath(name.lstrip("/"))
        for group in (own, *own.parents):
            folder = _CGROUPS / files.folder / group
            if (limit := _read(folder / files.limit)).isdigit():
                yield float(limit) - _cgroup_usage(folder, files)


def _cgroup_usage(folder: Path, files: _CgroupFiles) -> float:
    usage = float(_read(folder / files.usage) or 0)
    for line in _read(folder / "memory.stat").splitlines():
        entry, _, size = line.partition(" ")
        usage -= float(size) if entry in files.cache else 0
    return max(0.0, usage)


def _slurm_room() -> Iterator[float]:
    """SLURM may enforce its limit by watching the job, with no control group. 0 is no limit."""

    def number(name: str) -> int:
        value = os.environ.get(name, "")
        return int(value) if value.isdigit() else 0

    cpus = number("SLURM_CPUS_ON_NODE") or number("SLURM_CPUS_PER_TASK") or 1
    megabytes = number("SLURM_MEM_PER_NODE") or number("SLURM_MEM_PER_CPU") * cpus
    if megabytes:
        with suppress(psutil.Error):
            yield megabytes * 2.0**20 - psutil.Process().memory_info().rss


def keep_freed_memory() -> None:
    """Once glibc has freed a large block, it keeps smaller ones instead of returning them.

    That spares a kernel's temporary arrays a page fault every 4 kB, up to a third of its time.
    """
    bytes(_LARGE_BLOCK)
