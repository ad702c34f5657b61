"""A small study whose loci act by every route. Each locus has a chromosome, with five genes and thirty variants."""

from functools import cached_property

import numpy as np
import pandas as pd

import placid_mr
from tests.summaries.making import genotypes
from tests.support import write_plink

LOCI, GENES_AT_LOCUS, VARIANTS_AT_LOCUS = 20, 5, 30
FIRST_BASE, VARIANT_GAP, GENE_LENGTH = 5_000_000, 20_000, 20_000


def gene(locus, place):
    return f"g{locus}_{place}"


def variant_in(locus, place):
    """The index of the variant that lies within a gene."""
    return VARIANTS_AT_LOCUS * locus + 6 * place + 2


class Routes:
    """The first gene of each locus has an eQTL, and the last is not measured.

    g0_0 acts on g10_1 by its level. g1_2 has no eQTL, and a variant changes its protein, which acts on three genes. One
    of those, g11_1, acts in turn on g14_1, and has such a variant too. g2_4 acts on g15_1, and is not measured.
    """

    def __init__(self, folder, seed=0, people=1500):
        self.folder, self.rng = folder, np.random.default_rng(seed)
        self.calls, bim = genotypes(self.rng, people, LOCI, VARIANTS_AT_LOCUS)
        self.bim = bim.assign(pos=FIRST_BASE + VARIANT_GAP * (bim.index % VARIANTS_AT_LOCUS))
        self.ids = [f"p{number}" for number in range(people)]
        places = [(locus, place) for locus in range(LOCI) for place in range(GENES_AT_LOCUS)]
        self.genes = pd.DataFrame(
            {
                "gene_id": [gene(*place) for place in places],
                "symbol": [gene(*place).upper() for place in places],
                "chrom": [str(locus + 1) for locus, _ in places],
                "start": [self.bim["pos"][variant_in(*place)] - GENE_LENGTH // 2 for place in places],
            }
        ).assign(end=lambda genes: genes["start"] + GENE_LENGTH)

        y = {gene(*place): self.noise() for place in places}
        for locus in range(LOCI):
            y[gene(locus, 0)] += 0.8 * self.calls[:, variant_in(locus, 0)]
        y["g10_1"] += 0.6 * y["g0_0"]
        for target, effect in (("g11_1", 0.7), ("g12_1", -0.5), ("g13_1", 0.5)):
            y[target] += effect * (y["g1_2"] + self.calls[:, variant_in(1, 2)])
        y["g14_1"] += 0.7 * (y["g11_1"] + self.calls[:, variant_in(11, 1)])
        y["g15_1"] += 0.6 * (y["g2_4"] + self.calls[:, variant_in(2, 4)])
        self.levels = pd.DataFrame(y, self.ids).drop(columns=[gene(locus, 4) for locus in range(LOCI)])

    def noise(self):
        return self.rng.normal(size=len(self.ids))

    def files(self):
        fam = pd.DataFrame({"fid": self.ids, "iid": self.ids, "pat": 0, "mat": 0, "sex": 0, "trait": -9})
        bfile = write_plink(self.folder / "genotypes", self.calls, self.bim, fam)
        return {"bfile": bfile, "expression": self.levels.T, "genes": self.genes}

    def run(self, **options):
        return placid_mr.run(**self.files() | {"transform": "none", "quiet": True, "threads": 1} | options)

    @cached_property
    def clean(self):
        return self.run()


def significant_causes(network):
    causes = network.causes.query("significant")
    return set(zip(causes["source"], causes["target"], strict=True))


def cause(network, source, target):
    return network.causes.set_index(["source", "target"]).loc[source, target]


def candidates_for(network, target):
    """The candidates at a target's most significant locus, by gene."""
    locus = network.locus_edges.query("target == @target")["locus"].iloc[0]
    return network.candidates[network.candidates["locus"] == locus].set_index("gene_id")
