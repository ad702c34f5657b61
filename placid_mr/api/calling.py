"""What every public function does around its work: threads before, warnings after."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from placid_mr.core.compute import allowed_cores, serial_blas
from placid_mr.core.errors import PlacidWarning
from placid_mr.core.settings import COUNT
from placid_mr.results.network import Network


@contextmanager
def computing(threads: int | None) -> Iterator[int]:
    """The thread count to use, with BLAS held to one thread meanwhile."""
    count = allowed_cores() if threads is None else COUNT.parse("threads", threads)
    with serial_blas():
        yield min(count, 256)


def raise_warnings(network: Network) -> None:
    for text in network.warnings:
        warnings.warn(text, PlacidWarning, stacklevel=3)
