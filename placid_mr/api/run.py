"""`run`: from genotypes and expression to a network."""

import inspect
import os
from typing import Any

from placid_mr.api.calling import computing, raise_warnings
from placid_mr.core.journal import Journal, Logged
from placid_mr.core.settings import Inputs, Settings, declared_options, split_options
from placid_mr.export.folder import check_out
from placid_mr.pipeline.in_memory import run_in_memory
from placid_mr.pipeline.prepare import Request
from placid_mr.pipeline.state import RunState
from placid_mr.results.network import Network


def run_stages(inputs: Inputs, settings: Settings, *, out: Any, journal: Journal, threads: int | None) -> Network:
    if out is not None:
        check_out(out)
    with computing(threads) as cores:
        request = Request(inputs=inputs, settings=settings)
        # The state goes when this returns, so that the files are written without the fits in memory.
        network: Network = run_in_memory(RunState(journal=journal, threads=cores, request=request)).network
        if out is not None:
            network.write(out)
    return network


def run(
    *, out: str | os.PathLike[str] | None = None, threads: int | None = None, quiet: bool = False, **options: Any
) -> Network:
    """From genotypes and expression, or from summary statistics, to a network.

    Parameters
    ----------
    out : path, optional
        A result folder to write as well.
    threads : int, optional
        By default, the cores allowed. Results do not depend on it.
    quiet : bool
        Keep warnings in `network.warnings`, instead of raising each as a `PlacidWarning`.
    **options
        Those of `placid-mr run`, with underscores. Inputs may be paths or objects: DataFrames, lists, AnnData, a
        pysnptools SnpReader, or pandas-plink's arrays.

    Returns
    -------
    Network

    Raises
    ------
    InputError
        If an input cannot be used.

    Examples
    --------
    `cohort` is a folder from `placid-mr simulate --samples 600 --genes 8`.

    >>> network = placid_mr.run(
    ...     bfile="cohort/genotypes", expression="cohort/expression.tsv.gz", genes="cohort/genes.tsv", quiet=True
    ... )
    >>> len(network.genes), bool(network.edges["significant"].any())
    (8, True)
    """
    inputs, settings = split_options(options)
    network = run_stages(inputs, settings, out=out, journal=Journal(Logged()), threads=threads)
    if not quiet:
        raise_warnings(network)
    return network


def _with_declared_options(signature: inspect.Signature) -> inspect.Signature:
    """Put each option and its default in place of **options, so that help() and editors list them."""
    declared = [
        inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
        for option in declared_options()
    ]
    own = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
    return signature.replace(parameters=[*declared, *own])


run.__signature__ = _with_declared_options(inspect.signature(run))  # type: ignore[attr-defined]
