"""Threads, blocks of work and compiled kernels.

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

# The environment variables by which a scheduler or the user grants a number of cores.
_GRANT_VARIABLES = (
    "SLURM_CPUS_PER_TASK",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
    "PBS_NUM_PPN",
    "NCPUS",
    "OMP_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_CGROUP = Path("/sys/fs/cgroup")  # where Linux mounts the control groups
_OWN_CGROUPS = Path("/proc/self/cgroup")  # lists the control groups of this process

_SAMPLES_FOR_THREADS = 250  # In a smaller cohort, threads that take small steps only compete for the interpreter.
_SAMPLES_FOR_ROW_THREADS = 8000  # The same holds up to here if each step is on a row or two.


def _own_cgroups() -> list[tuple[str, str]]:
    """Return the controllers and the path of each control group of this process, and of the two root groups.

    Version 1 of cgroups names the controllers, and version 2 leaves them empty.
    """
    groups = [("", "/"), ("cpu", "/")]
    try:
        lines = _OWN_CGROUPS.read_text().splitlines()
    except OSError:
        return groups
    for line in lines:
        _, controllers, path = line.split(":", 2)
        groups.append((controllers, path))
    return groups


def _cgroup_quotas() -> Iterator[int]:
    """Yield the CPU quota, in cores, of this process's control groups and of each group above them."""
    for controllers, path in _own_cgroups():
        if not controllers:
            file_names = ["cpu.max"]
        elif "cpu" in controllers.split(","):
            file_names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        own_group = Path(path.lstrip("/"))
        for group in (own_group, *own_group.parents):
            folder = _CGROUP / controllers / group
            try:
                text = " ".join((folder / name).read_text() for name in file_names)
                quota, period = text.split()
                yield math.ceil(int(quota) / int(period))
            except (OSError, ValueError):  # There is no such controller, or it sets no quota.
                continue


def allowed_cores() -> int:
    """Return the fewest cores that the affinity mask, the container or the scheduler grants."""
    grants = []
    if hasattr(os, "sched_getaffinity"):
        grants.append(len(os.sched_getaffinity(0)))
    else:
        grants.append(os.cpu_count() or 1)
    for name in _GRANT_VARIABLES:
        text = os.environ.get(name, "")
        if text.isdecimal():
            grants.append(int(text))
    grants.extend(_cgroup_quotas())
    return min(grant for grant in grants if grant > 0)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    """Return a context within which BLAS uses one thread."""
    return _controller().limit(limits=1)


def in_parallel(work: Callable[[Item], Outcome], items: Iterable[Item], threads: int) -> Iterator[Outcome]:
    """Do as `map` does, on threads. The results come in order, and only a few wait in memory."""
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
    """Return how many threads to use for work that is made of many small steps."""
    return threads if samples >= _SAMPLES_FOR_THREADS else 1


def threads_for_rows(samples: int, threads: int) -> int:
    """Return how many threads to use for work whose steps are each on a row or two."""
    return threads if samples >= _SAMPLES_FOR_ROW_THREADS else 1


def blocks(stop: int, size: int, start: int = 0) -> list[slice]:
    """Return slices of `size` indices that cover `start` to `stop`. The last may be shorter."""
    return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]


def evenly(count: int, most: int) -> NDArray:
    """Return up to `most` indices into `count` items, spread evenly from the first item to the last."""
    if count > most:
        return np.linspace(0, count - 1, most).astype(int)
    return np.arange(count)


def thinned(rows: NDArray, most: int) -> NDArray:
    """Return a view of up to `most` rows, at even steps."""
    step = math.ceil(len(rows) / most)
    return rows[::step]


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile with numba, free of the GIL, and cache the result if any cache folder is writable."""
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        # Reordering sums lets loops vectorise. NaN and infinity keep their meaning.
        "fastmath": {"reassoc", "contract", "nsz"},
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
