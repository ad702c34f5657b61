"""The public functions."""

import inspect
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from placid_mr.compute import allowed_cores, serial_blas
from placid_mr.errors import InputError, PlacidWarning
from placid_mr.export.folder import check_out
from placid_mr.export.results import Comparison, Network
from placid_mr.journal import Journal
from placid_mr.method.dependence import all_pairs
from placid_mr.settings import COUNT, Inputs, MethodSettings, Settings, declared_options, split_options
from placid_mr.workflow import stages
from placid_mr.workflow.arrays import Variables, fit_arrays, in_same_order
from placid_mr.workflow.groups import GroupResult, compare_groups
from placid_mr.workflow.study import prepare

_FEWEST_SAMPLES = 4


@contextmanager
def computing(threads: int | None) -> Iterator[int]:
    """The thread count to use, with BLAS held to one thread meanwhile."""
    count = allowed_cores() if threads is None else COUNT.parse("threads", threads)
    with serial_blas():
        yield min(count, 256)


def run_stages(inputs: Inputs, settings: Settings, out: Any, journal: Journal, threads: int | None) -> Network:
    if out is not None:
        check_out(out)
    with computing(threads) as cores:
        study = prepare(inputs, settings, journal)
        tasks = stages.scan_tasks(study)
        scans = [stages.scan(study, task, cores) for task in journal.track(tasks, "Scanning for eQTLs", len(tasks))]
        chosen = stages.choose(study, scans, journal, cores)
        network = stages.conclude(study, chosen, None, journal, cores)
        if out is not None:
            network.write(out)
    return network


def _raise_warnings(network: Network) -> None:
    for text in network.warnings:
        warnings.warn(text, PlacidWarning, stacklevel=3)


def run(
    *, out: str | os.PathLike[str] | None = None, threads: int | None = None, quiet: bool = False, **options: Any
) -> Network:
    """From genotypes and expression to a network. The options are those of `placid-mr run`.

    Inputs may be paths or objects: DataFrames, lists, AnnData, a pysnptools SnpReader, pandas-plink's
    arrays. With `out`, the result folder is written too. `quiet` keeps warnings in `network.warnings`
    instead of raising each as a PlacidWarning.
    """
    network = run_stages(*split_options(options), out, Journal(), threads)
    if not quiet:
        _raise_warnings(network)
    return network


def _with_declared_options(signature: inspect.Signature) -> inspect.Signature:
    """So that help() and editors list each option with its default."""
    declared = [
        inspect.Parameter(o.name, inspect.Parameter.KEYWORD_ONLY, default=o.default) for o in declared_options()
    ]
    return signature.replace(parameters=[*declared, *list(signature.parameters.values())[:-1]])


run.__signature__ = _with_declared_options(inspect.signature(run))  # type: ignore[attr-defined]


def placid(
    X: Any,
    Y: Any,
    anchors: Mapping[Any, Any] | None = None,
    covariates: Any = None,
    method: str = MethodSettings.method,
    gamma: int = MethodSettings.gamma,
    fdr: float = MethodSettings.fdr,
    alpha: float | None = MethodSettings.alpha,
    *,
    max_instruments: int = 6,
    degree: int = MethodSettings.degree,
    gmm_weights: str = MethodSettings.gmm_weights,
    threads: int | None = None,
) -> Network:
    """The method alone: no transform, scan, clumping or distance rule.

    X is (samples, instruments), genotypes or continuous; Y is (samples, genes). `anchors` maps a column
    of X to the column of Y that it acts on first; the data place any other column. In the result,
    columns are named by their labels as text, which for an array are "0", "1" and so on.
    """
    settings = MethodSettings(method, gamma, alpha, fdr, max_instruments, degree, gmm_weights)
    with computing(threads) as cores:
        network = fit_arrays(X, Y, anchors, covariates, settings, Journal(), cores)
    _raise_warnings(network)
    return network


@dataclass(frozen=True)
class DependenceTests:
    """Arrays with a row for each column of X, and a column for each column of Y."""

    dcor: NDArray
    statistic: NDArray  # n · V² over the product of the two mean distances
    p_value: NDArray  # from the normal scores of Y; never below 1e-300
    log_p_value: NDArray


def dependence(X: Any, Y: Any, *, threads: int | None = None) -> DependenceTests:
    """Distance correlation, and a calibrated test of independence, for every column of X with every one of Y."""
    instruments, genes = Variables.of(X, "X"), Variables.of(in_same_order(X, Y, "Y"), "Y")
    if (samples := genes.rows.shape[1]) < _FEWEST_SAMPLES:
        raise InputError(f"X and Y have {samples} rows. At least {_FEWEST_SAMPLES} samples, in rows, were expected.")
    with computing(threads) as cores:
        tests = all_pairs(instruments.rows, genes.rows, cores)
    return DependenceTests(tests.dcor.T, tests.statistic.T, tests.p_value.T, tests.log_p.T)


def compare(first: GroupResult, second: GroupResult | None = None, *, fdr: float = MethodSettings.fdr) -> Comparison:
    """Test whether each effect differs between two groups of one `run(groups=...)`.

    Give that run's network or folder, or two of its groups.
    """
    return compare_groups(first, second, fdr)
