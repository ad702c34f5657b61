"""Mixed-up samples: the published ones in mice, and swaps planted in GEUVADIS and in yeast."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import placid_mr
from benchmarks.common import DATA, Part, cohort_files, main, print_heading, print_row, read_fam, replicate

# Each cohort in which labels are swapped has these options of `placid_mr.run`.
COHORTS = {"geuvadis_chr13_22": {}, "yeast_brem2005": {"cis_window": "20kb"}}
WRONG_LABELS = 6  # in each replicate


class Named(NamedTuple):
    """Counts of the samples that a run names as mismatched."""

    mislabelled: int
    with_right_owner: int  # the mislabelled samples whose best match is their true genotypes
    others: int


def published(_seeds):
    folder = DATA / "mouse_b6btbr_islet"
    samples = placid_mr.run(**cohort_files(folder), covariates=folder / "covariates.tsv", cis_window="5Mb").samples
    mixups = pd.read_csv(folder / "known_mixups.tsv", sep="\t").query("problem != 'probably_correct'")
    checked = samples[samples["identity"] != ""]
    is_named = checked["identity"] == "mismatch"
    is_published = checked["sample_id"].isin(mixups["sample_id"])
    print_heading("Samples checked", "Published mix-ups among them", "Named", "Others named")
    print_row(len(checked), is_published.sum(), is_named[is_published].sum(), is_named[~is_published].sum())


def _named_after_swaps(seed, cohort, **options):
    """Pass the expression labels of a few samples round in a circle, and return whom a run has `Named`."""
    files = cohort_files(DATA / cohort)
    expression = pd.read_csv(files["expression"], sep="\t", index_col=0)
    genotyped = expression.columns.intersection(read_fam(files["bfile"])["iid"])
    owners = np.random.default_rng(seed).choice(genotyped, WRONG_LABELS, replace=False)
    wrong_labels = np.roll(owners, 1)
    mislabelled = expression.rename(columns=dict(zip(owners, wrong_labels, strict=True)))

    inputs = files | {"expression": mislabelled}
    network = placid_mr.run(**inputs, **options, min_distance="1Gb", threads=1)
    samples = network.samples.set_index("sample_id")
    is_named = samples["identity"] == "mismatch"
    return Named(
        mislabelled=is_named[wrong_labels].sum(),
        with_right_owner=(samples.loc[wrong_labels, "best_match"] == owners).sum(),
        others=is_named.drop(wrong_labels).sum(),
    )


def planted(seeds):
    print_heading("Cohort", "Wrong labels", "Named", "With the right owner", "Others named")
    for cohort, options in COHORTS.items():
        runs = replicate(partial(_named_after_swaps, cohort=cohort, **options), seeds)
        total = Named(*np.sum(runs, axis=0))
        print_row(cohort, WRONG_LABELS * len(seeds), total.mislabelled, total.with_right_owner, total.others)


PARTS = {
    "published": Part(published, replicates=1),
    "planted": Part(planted, replicates=10),
}

if __name__ == "__main__":
    main(__doc__, PARTS)
