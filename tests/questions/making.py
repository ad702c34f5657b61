"""A small study whose genes have symbols, and each a different reason to have an edge or none."""

import numpy as np
import pandas as pd

from tests.studies.making import Sketch, standardised

SYMBOLS = [
    "TOP",
    "MID",
    "END",
    "LONE",
    "TRIPLE",
    "OUT",
    *(f"BYSTANDER{k}" for k in range(6, 20)),
    "MUTE",
    "TWIN",
    "NEAR",
]
ID_OF = {symbol: f"g{number}" for number, symbol in enumerate(SYMBOLS)}
ASKED = ["TOP", "END", "LONE", "TRIPLE", "OUT", "MUTE", "TWIN", "NEAR"]


class Chain(Sketch):
    """TOP → MID → END, and TOP → END. TRIPLE → OUT has three eQTLs. LONE has no edge, and MUTE no eQTL.

    TWIN shares TOP's eQTL, more weakly, and does nothing. NEAR lies 2 Mb from LONE.
    """

    def __init__(self, folder, seed=1, people=1500, top_to_mid=0.6, prefix="p"):
        super().__init__(folder, seed, people, eqtls=20, genes=len(SYMBOLS))
        self._prefix = prefix
        levels, genes = self.levels, self.genes
        more = self.rng.binomial(2, 0.3, (people, 2))
        self.calls = np.column_stack([self.calls, more])
        beside = self.bim.iloc[[4, 4]].assign(
            id=["second", "third"], pos=self.bim.at[4, "pos"] + np.array([1e4, 2e4], int)
        )
        self.bim = pd.concat([self.bim, beside], ignore_index=True)
        levels[:, 4] += 0.5 * standardised(more).sum(axis=1)
        levels[:, 21] += 0.35 * standardised(self.calls[:, 0])
        genes.loc[21, ["chrom", "start"]] = genes.at[0, "chrom"], genes.at[0, "start"] + 20_000
        genes.loc[22, ["chrom", "start"]] = genes.at[3, "chrom"], genes.at[3, "start"] + 2_000_000
        genes["symbol"] = SYMBOLS

        levels[:, 1] += top_to_mid * levels[:, 0]
        levels[:, 2] += 0.5 * levels[:, 1] + 0.4 * levels[:, 0]
        levels[:, 5] -= 0.4 * levels[:, 4]

    @property
    def ids(self):
        return [f"{self._prefix}{number}" for number in range(len(self.calls))]


def row(table, source, target):
    [found] = table[(table["source_label"] == source) & (table["target_label"] == target)].itertuples()
    return found
