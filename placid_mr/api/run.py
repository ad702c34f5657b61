"""`run`: from genotypes and expression to a network."""

import inspect
import os
from typing import Any

from placid_mr.api.calling import computing, raise_warnings
from placid_mr.core.journal import Journal, Logged
from placid_mr.core.settings import Inputs, Settings, declared_options, split_options
from placid_mr.datasets.individuals.prepare import prepare
from placid_mr.datasets.individuals.scan import scan, scan_tasks
from placid_mr.export.folder import check_out
from placid_mr.io.files import each
from placid_mr.pipeline.clump import choose
from placid_mr.pipeline.loci import attribute
from placid_mr.pipeline.network import conclude
from placid_mr.pipeline.screen import Screening
from placid_mr.pipeline.search import search
from placid_mr.results.network import Network


def _from_individuals(inputs: Inputs, settings: Settings, journal: Journal, threads: int) -> Network:
    study = prepare(inputs, settings, journal, threads=threads)
    tasks = scan_tasks(study)
    if len(tasks) == 1:
        scans = [scan(study, tasks[0], journal, threads)]
    else:
        scans = [scan(study, t, Journal(), threads) for t in journal.track(tasks, "Scanning for eQTLs", len(tasks))]
    screening = Screening.of(study, choose(study, scans, journal, threads), journal, threads)
    attribution = attribute(screening, screens := screening.screen())
    return conclude(screening, attribution, search(screening, screens, attribution))


def _from_summaries(inputs: Inputs, settings: Settings, journal: Journal, threads: int) -> Network:
    from placid_mr.datasets.summaries.dataset import network_from_summaries
    from placid_mr.datasets.summaries.prepare import prepare_summaries

    return network_from_summaries(prepare_summaries(inputs, settings, journal, threads), journal, threads)


def run_stages(inputs: Inputs, settings: Settings, out: Any, journal: Journal, threads: int | None) -> Network:
    if out is not None:
        check_out(out)
    with computing(threads) as cores:
        network = (_from_summaries if each(inputs.sumstats) else _from_individuals)(inputs, settings, journal, cores)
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
    network = run_stages(*split_options(options), out, Journal(Logged()), threads)
    if not quiet:
        raise_warnings(network)
    return network


def _with_declared_options(signature: inspect.Signature) -> inspect.Signature:
    """So that help() and editors list each option with its default."""
    declared = [
        inspect.Parameter(o.name, inspect.Parameter.KEYWORD_ONLY, default=o.default) for o in declared_options()
    ]
    return signature.replace(parameters=[*declared, *list(signature.parameters.values())[:-1]])


run.__signature__ = _with_declared_options(inspect.signature(run))  # type: ignore[attr-defined]
