"""Mixed-up samples: the published ones in mice, and swaps planted in GEUVADIS and in yeast."""

from functools import partial

import numpy as np
import pandas as pd

import placid_mr
from benchmarks.common import DATA, heading, main, replicate, row
from benchmarks.real_noise import files


def published(_seeds):
    folder = DATA / "mouse_b6btbr_islet"
    samples = placid_mr.run(**files(folder.name), covariates=folder / "covariates.tsv", cis_window="5Mb").samples
    known = pd.read_csv(folder / "known_mixups.tsv", sep="\t").query("problem != 'probably_correct'")
    checked = samples[samples["identity"] != ""]
    named, listed = checked["identity"] == "mismatch", checked["sample_id"].isin(known["sample_id"])
    heading("Samples checked", "Published mix-ups among them", "Named", "Others named")
    row(len(checked), listed.sum(), named[listed].sum(), named[~listed].sum())


def _planted(seed, name, swapped, **options):
    """Of the samples that passed their labels round: those named, and with the right owner. Then others named."""
    expression = pd.read_csv(DATA / name / "expression.tsv.gz", sep="\t", index_col=0)
    genotyped = pd.read_csv(DATA / name / "genotypes.fam", sep=r"\s+", header=None, dtype=str)[1]
    owners = np.random.default_rng(seed).choice(expression.columns.intersection(genotyped), swapped, replace=False)
    labels = np.roll(owners, 1)
    expression = expression.rename(columns=dict(zip(owners, labels, strict=True)))
    network = placid_mr.run(**files(name) | {"expression": expression}, **options, min_distance="1Gb", threads=1)
    samples = network.samples.set_index("sample_id")
    named = samples["identity"] == "mismatch"
    return named[labels].sum(), (samples.loc[labels, "best_match"] == owners).sum(), named.drop(labels).sum()


def planted(seeds):
    heading("Cohort", "Wrong labels", "Named", "With the right owner", "Others named")
    for name, options in (("geuvadis_chr13_22", {}), ("yeast_brem2005", {"cis_window": "20kb"})):
        row(name, 6 * len(seeds), *np.sum(replicate(partial(_planted, name=name, swapped=6, **options), seeds), axis=0))


if __name__ == "__main__":
    main(__doc__, {"published": (published, 1), "planted": (planted, 10)})
