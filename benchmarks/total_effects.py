"""How often the interval of a total effect holds the truth."""

from functools import partial

import numpy as np
import pandas as pd

import placid_mr
from benchmarks.common import Part, fit, main, print_heading, print_row, replicate, share_of_count
from placid_mr.simulate.designs import connected_design, eqtl_design

_MOST_STEPS = 3  # Longer paths are counted with these.
_ASKED_GENES = 15
DESIGNS = {
    "1,000 people, two SNPs a gene": partial(eqtl_design, samples=1000),
    "1,000 people, one SNP": partial(eqtl_design, samples=1000, snps=1, pleiotropy=0),
    "300 people, two SNPs": partial(eqtl_design, samples=300),
    "300 people, one SNP": partial(eqtl_design, samples=300, snps=1, pleiotropy=0),
    "Connected, 2,000 people": partial(connected_design, samples=2000, genes=25),
    "Connected, 600 people": partial(connected_design, samples=600, genes=25),
}


def true_totals(simulation):
    """Return (I − B)⁻¹ of the direct effects B, (sources, targets)."""
    direct = np.zeros([simulation.expression.shape[1]] * 2)
    for pair, effect in simulation.effects.items():
        direct[pair] = effect
    return np.linalg.inv(np.eye(len(direct)) - direct)


def _focused(simulation):
    people = [f"s{index}" for index in range(len(simulation.expression))]
    instruments = [(str(gene), f"v{variant}") for variant, gene in simulation.anchors.items()]
    return placid_mr.run(
        genotypes=pd.DataFrame(simulation.instruments, people).add_prefix("v"),
        expression=pd.DataFrame(simulation.expression, people).rename(columns=str),
        instruments=pd.DataFrame(instruments, columns=["gene", "snp"]),
        focus=list(map(str, range(_ASKED_GENES))),
        transform="none",
        threads=1,
    )


def _judged(network, truth):
    tables = [network.total_effects(str(gene)).assign(source=gene) for gene in range(len(truth))]
    table = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    true = truth[table["source"].to_numpy(int), table["target"].to_numpy(int)]
    return table.assign(true=true, covers=(table["ci_low"] <= true) & (true <= table["ci_high"]))


def _totals(seed, design):
    """Return the total effects of a whole run, and those of the pairs that a focused run was asked for."""
    simulation = design(seed)
    truth = true_totals(simulation)
    return _judged(fit(simulation), truth), _judged(_focused(simulation), truth)


def coverage(seeds):
    print_heading("Design", "One step", "Two", "Three or more", "Asked, with a path", "Asked, with none")
    for name, design in DESIGNS.items():
        whole, asked = (
            pd.concat(tables) for tables in zip(*replicate(partial(_totals, design=design), seeds), strict=True)
        )
        steps = whole["steps"].clip(upper=_MOST_STEPS)
        groups = [whole[steps == count] for count in range(1, _MOST_STEPS + 1)]
        has_path = asked["true"].abs() > 1e-9
        groups += [asked[has_path], asked[~has_path]]
        print_row(name, *(share_of_count(group["covers"]) if len(group) else "none" for group in groups))


PARTS = {"coverage": Part(coverage, replicates=40)}

if __name__ == "__main__":
    main(__doc__, PARTS)
