"""A digest that is equal only for the same inputs, settings and release."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from placid_mr._version import __version__
from placid_mr.core.rows import row_blocks
from placid_mr.datasets.individuals.dataset import Study
from placid_mr.io.genotypes.opening import GENOTYPE_OPTIONS


def _as_understood(study: Study) -> Iterator[Any]:
    """Everything that later stages take from the inputs."""
    cohort, source = study.cohort, study.source
    yield from (cohort.expression[part] for part in row_blocks(*cohort.expression.shape))
    yield from (cohort.genes, cohort.roster.table(None), cohort.covariates, cohort.covariate_names, cohort.groups)
    yield from (source.variants, study.listed, study.listed_for_traits, study.excluded)
    yield from (cohort.weights, *cohort.known.values())
    if study.similar:
        yield from (study.similar.genes, *study.similar.pairs.nonzero())
    if cohort.mixed:  # Eigenvectors are not unique, so the kinship shows in what it does.
        yield cohort.mixed.whitened(np.cos(np.arange(len(cohort.samples)))).round(8) + 0.0
    if any(not file["sha256"] for option in GENOTYPE_OPTIONS for file in study.inputs.get(option, ())):
        for part in row_blocks(len(source.variants), len(cohort.samples)):
            yield np.nan_to_num(source.read(np.arange(part.start, part.stop), cohort.samples), nan=-1)


def _bytes_of(value: Any) -> bytes:
    if isinstance(value, pd.DataFrame):
        value = pd.util.hash_pandas_object(value, index=False).to_numpy()
    return value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()


def fingerprint(study: Study) -> str:
    """A file counts by its checksum. An object has none, so then what was read from all inputs counts too."""
    sums = {name: [file["sha256"] for file in files] for name, files in study.inputs.items()}
    described = [__version__, asdict(study.settings), sums, study.cohort.mixed is None]
    digest = hashlib.sha256(json.dumps(described).encode())
    if any("" in checksums for checksums in sums.values()):
        for value in _as_understood(study):
            digest.update(hashlib.sha256(_bytes_of(value)).digest())
    return digest.hexdigest()
