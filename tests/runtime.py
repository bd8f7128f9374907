"""Settings of the test processes, which suit thousands of tiny runs. tngibbs itself sets none."""

import ctypes
import gc
import os
import platform
from importlib.metadata import version

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # the numbers of these options in glibc's malloc.h
_MEGABYTE = 2**20


def compile_jax_quickly():
    """XLA takes seconds to optimize a loss that a test then evaluates for a fraction of one.

    The flags change only the rounding. XLA aborts on one that it does not know, so the choice of
    code generator is left alone in later releases. Whoever sets XLA_FLAGS, even to nothing, gets
    none of this. Tests that train for long take the fixture `optimized_jax`.
    """
    if "XLA_FLAGS" in os.environ:
        return
    flags = "--xla_backend_optimization_level=1 --xla_cpu_parallel_codegen_split_count=1"
    release = tuple(int(part) for part in version("jaxlib").split(".")[:2])
    if release <= (0, 10):
        flags += " --xla_cpu_use_fusion_emitters=false"
    os.environ.update(XLA_FLAGS=flags, JAX_DISABLE_MOST_OPTIMIZATIONS="true")


def keep_freed_memory():
    """glibc hands each large array back to the system, and the next must fault its pages in."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 * _MEGABYTE)  # the most that it accepts
        mallopt(_TRIM_THRESHOLD, 256 * _MEGABYTE)


def collect_garbage_seldom():
    """Python looks for cycles after every 700 new objects, and quimb and Qiskit make millions."""
    gc.set_threshold(50_000)
