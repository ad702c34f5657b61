"""Threads and compiled kernels.

Work is cut into blocks that do not depend on the thread count, and BLAS runs each block on one
thread. So results are identical for any count, and the cores are never oversubscribed.
"""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
import scipy.linalg  # noqa: F401  Loads SciPy's own BLAS before the controller looks for it.
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_GRANT_VARIABLES = (
    "SLURM_CPUS_PER_TASK",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
    "PBS_NUM_PPN",
    "NCPUS",
    "OMP_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_SAMPLES_FOR_THREADS, _SAMPLES_FOR_ROW_THREADS = 250, 8000
_CGROUP, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _quotas() -> Iterator[int]:
    """The CPU quota of this process's control group and of each one above it, in either version of cgroups."""
    try:
        groups = [line.split(":", 2)[1:] for line in _OWN_CGROUPS.read_text().splitlines()]
    except OSError:
        groups = []
    for controllers, group in [["", "/"], ["cpu", "/"], *groups]:
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        for level in (own := Path(group.lstrip("/")), *own.parents):
            try:
                quota, period = " ".join((_CGROUP / controllers / level / name).read_text() for name in files).split()
                yield math.ceil(int(quota) / int(period))
            except (OSError, ValueError):  # No such controller, or no quota.
                continue


def allowed_cores() -> int:
    """The fewest cores that the affinity mask, the container or the scheduler grants."""
    grants = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    grants += [int(text) for name in _GRANT_VARIABLES if (text := os.environ.get(name, "")).isdecimal()]
    grants += _quotas()
    return min(grant for grant in grants if grant > 0)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    return _controller().limit(limits=1)


def in_parallel(work: Callable[[Item], Outcome], items: Iterable[Item], threads: int) -> Iterator[Outcome]:
    """`map` on threads, in order, with only a few results waiting in memory."""
    if threads == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[Outcome]] = deque()
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def threads_for(samples: int, threads: int) -> int:
    """For work made of many small steps, which in a small cohort only fight over the interpreter."""
    return threads if samples >= _SAMPLES_FOR_THREADS else 1


def threads_for_rows(samples: int, threads: int) -> int:
    """The same, where each step is on a row or two."""
    return threads if samples >= _SAMPLES_FOR_ROW_THREADS else 1


def blocks(stop: int, size: int, start: int = 0) -> list[slice]:
    return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]


def evenly(count: int, most: int) -> NDArray:
    """So many places among `count`, or all, from the first to the last."""
    return np.linspace(0, count - 1, most).astype(int) if count > most else np.arange(count)


def thinned(rows: NDArray, most: int) -> NDArray:
    """A view of at most so many rows, at even steps."""
    return rows[:: math.ceil(len(rows) / most)]


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile with numba, free of the GIL, and cache the result if any cache folder is writable."""
    # Reordering sums lets loops vectorise; NaN and infinity keep their meaning.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
