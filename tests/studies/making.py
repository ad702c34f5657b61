"""Small studies with a known answer. Gene k has the variant k as its eQTL, far from every other gene."""

import numpy as np
import pandas as pd

import placid_mr
from tests.support import write_plink

CHROMOSOMES, SPACING = 16, 30_000_000
ONE_DF = 1e-3  # Our errors count each instrument as a degree of freedom, and linearmodels' do not.


class Sketch:
    """`calls` and `levels` have people in rows. A test changes them, and `genes` or `bim`, before it runs."""

    def __init__(self, folder, seed, people, eqtls, genes, frequency=0.3, strength=0.55):
        self.folder, self.rng = folder, np.random.default_rng(seed)
        self.calls = self.rng.binomial(2, frequency, (people, eqtls))
        self.levels = self.rng.normal(size=(people, genes))
        self.levels[:, :eqtls] *= (1 - strength**2) ** 0.5
        self.levels[:, :eqtls] += strength * standardised(self.calls)
        lap, chrom = np.divmod(np.arange(genes), CHROMOSOMES)
        start = (lap + 1) * SPACING
        self.genes = pd.DataFrame({"gene_id": names(range(genes)), "chrom": (chrom + 1).astype(str), "start": start})
        variants = {"chrom": self.genes["chrom"], "id": [f"v{k}" for k in range(genes)], "cm": 0, "pos": start}
        self.bim = pd.DataFrame(variants).head(eqtls).assign(a1="A", a2="G")

    @property
    def ids(self):
        return [f"p{k}" for k in range(len(self.calls))]

    def noise(self):
        return self.rng.normal(size=len(self.calls))

    def keep(self, people):
        self.calls, self.levels = self.calls[people], self.levels[people]

    def table(self, **columns):
        return pd.DataFrame(columns, pd.Index(self.ids, name="sample_id"))

    def files(self):
        fam = pd.DataFrame({"fid": self.ids, "iid": self.ids, "pat": 0, "mat": 0, "sex": 0, "trait": -9})
        return {
            "bfile": write_plink(self.folder / "genotypes", self.calls, self.bim, fam),
            "expression": pd.DataFrame(self.levels.T, self.genes["gene_id"], self.ids),
            "genes": self.genes.assign(end=self.genes["start"] + 1000),
        }

    def run(self, **options):
        return placid_mr.run(**self.files() | {"transform": "none", "quiet": True, "threads": 1} | options)


def names(numbers):
    return [f"g{k}" for k in numbers]


def standardised(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


def dummies(calls):
    """A genotype as the surrogates code it."""
    return np.column_stack([calls == 1, calls == 2]) * 1.0


def edges_into(network, target, sources):
    edges = network.edges
    return edges[(edges["target"] == target) & edges["source"].isin(names(sources))]


def covered(edges, truth):
    return (edges["ci_low"] <= truth) & (truth <= edges["ci_high"])


def moving_expression(folder, seed, effect, causes, as_gene=False, **options):
    """Some genes raise a node, which shifts a quarter of all genes. Gives the edges from those causes."""
    sketch = Sketch(folder, seed, people=1000, eqtls=16, genes=320)
    node = effect * sketch.levels[:, :causes].sum(axis=1) + 0.85 * sketch.noise()
    sketch.levels[:, -80:] += np.outer(standardised(node), sketch.rng.choice([-0.3, -0.2, 0.2, 0.3], 80))
    if as_gene:
        sketch.levels[:, 20] = node
        return edges_into(sketch.run(**options), "g20", range(causes))
    return edges_into(sketch.run(traits=sketch.table(bmi=node), **options), "bmi", range(causes))


def case_control(folder, seed, log_odds=0.7, causes=5, cases=1500):
    """As many controls as cases of a logistic disease. Gives the sketch, the disease and its prevalence."""
    sketch = Sketch(folder, seed, people=80_000, eqtls=16, genes=24)
    ill = sketch.rng.logistic(size=80_000) + log_odds * sketch.levels[:, :causes].sum(axis=1) > 4.5
    # What a logistic regression of the whole population on each gene's genetic part would find.
    predicted = 0.55 * standardised(sketch.calls)[:, :causes]
    sketch.marginal_log_odds = np.mean(predicted[ill].mean(axis=0) - predicted[~ill].mean(axis=0)) / 0.55**2
    chosen = np.concatenate([np.flatnonzero(ill)[:cases], np.flatnonzero(~ill)[:cases]])
    sketch.keep(chosen)
    return sketch, sketch.table(disease=ill[chosen].astype(int)), float(ill.mean())


def two_ancestries(folder, seed, people=1600, eqtls=48, genes=64):
    """Allele frequencies differ much between two halves. Gives the sketch, and which half each person is in."""
    north = np.arange(people) % 2 == 0
    frequency = np.random.default_rng(seed).uniform(0.1, 0.6, (2, eqtls))[north.astype(int)]
    return Sketch(folder, seed + 1, people, eqtls, genes, frequency), north


def null_targets(sketch, north, kind, count):
    """(people, count) that follow ancestry and no variant."""
    noise = sketch.rng.normal(size=(len(north), count))
    shifted = noise + 0.8 * north[:, None]
    return {
        "yes or no": (shifted > 1.6) * 1,
        "ordinal": np.clip(np.round(shifted), -2, 2) + 10,
        "floor": np.maximum(shifted, 0),
        "spread": noise * (1 + north[:, None]),
    }[kind]
