"""In which of its layers a gene acts, in each configuration. A gene with no layers has one choice.

An option is a gene together with the signals that it takes. A choice is one of the gene's nodes for that option.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.evidence import ReadOnly
from placid_mr.loci.traits.configurations import Configurations

LogBfsBySet = dict[tuple[int, ...], float]  # of one gene or node, in the place of each set of signals


@dataclass(frozen=True, kw_only=True)
class Choices(ReadOnly):
    uses: NDArray  # (configurations, options) mask
    takes: NDArray  # (options, signals) mask
    # Each of these is (choices,).
    option: NDArray
    node: NDArray  # an index among the region's nodes
    log_ratio: NDArray  # of the node's Bayes factor to the one that the configurations have for its gene


def log_bfs_of_genes(of_nodes: Sequence[Mapping[tuple[int, ...], float]], genes: NDArray) -> list[LogBfsBySet]:
    """Return each gene's mean Bayes factors over its nodes. `genes`, (nodes,), numbers them from 0."""
    log_counts = np.log(np.bincount(genes))
    of_genes: list[LogBfsBySet] = [{} for _ in log_counts]
    for gene, of_node in zip(genes.tolist(), of_nodes, strict=True):
        for signals, log_bf in of_node.items():
            so_far = of_genes[gene].get(signals, -np.inf)
            of_genes[gene][signals] = float(np.logaddexp(so_far, log_bf - log_counts[gene]))
    return of_genes


def choices_in(
    configurations: Configurations, *, of_nodes: Sequence[LogBfsBySet], of_genes: Sequence[LogBfsBySet], genes: NDArray
) -> Choices:
    rows_using = defaultdict(list)
    gene_of_signal = configurations.gene_of_signal.tolist()
    for row, gene in np.argwhere(configurations.acts).tolist():
        signals = tuple(signal for signal, taker in enumerate(gene_of_signal[row]) if taker == gene)
        rows_using[gene, signals].append(row)

    uses = np.zeros((len(configurations.log_bf), len(rows_using)), bool)
    takes = np.zeros((len(rows_using), configurations.gene_of_signal.shape[1]), bool)
    choices = []
    for option, ((gene, signals), rows) in enumerate(rows_using.items()):
        uses[rows, option] = True
        takes[option, list(signals)] = True
        for node in np.flatnonzero(genes == gene).tolist():
            if signals in of_nodes[node]:
                choices.append((option, node, of_nodes[node][signals] - of_genes[gene][signals]))
    options, nodes, log_ratios = np.array(choices).reshape(-1, 3).T
    return Choices(uses=uses, takes=takes, option=options.astype(int), node=nodes.astype(int), log_ratio=log_ratios)
