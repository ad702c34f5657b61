"""Every sample of every input: whether it is used, and whose genotypes its expression fits.

Three kinds of index appear here. A `column` is an index among the expression's samples, a `genotyped` index is one
among the samples of the genotype source, and a `sample` is an index among the samples in use.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.data.individuals.identity import NOBODY, Identity
from placid_mr.io.ids import Samples

_LEFT_OUT = "NA"  # As the genotype ID in a --sample-map, this leaves a sample out.
_SHIFTS = (1, -1, 2, -2)  # A column of labels is tried at these offsets, where a positive one is to the right.
_TABLE_COLUMNS = ["sample_id", "reason", "identity", "best_match", "expression_id", "same_genotypes"]

_TableRow = dict[str, str]  # some of the cells of one row of samples.tsv, by the column's name


class _MapRow(NamedTuple):
    """One row of a suggested --sample-map."""

    expression_id: str
    genotype_id: str
    change: str = ""


def distinct_ids(samples: Samples) -> list[str]:
    """Return each sample's IID, with its family's ID in front if the IID is not unique."""
    occurrences = Counter(samples.ids)
    both_spellings = zip(samples.ids, samples.joined(), strict=True)
    return [iid if occurrences[iid] == 1 else with_family for iid, with_family in both_spellings]


def _labelling(samples: NDArray, owners: NDArray) -> NDArray:
    """Return the sample that holds each owner's expression, given that `samples[i]` holds that of `owners[i]`."""
    return samples[np.argsort(owners)]


def _verdict(identity: Identity, sample: int) -> str:
    if identity.mismatch[sample]:
        return "mismatch"
    if identity.match[sample]:
        return "match"
    return ""


@dataclass(frozen=True)
class SampleSheet:
    """How the samples of the inputs pair up, and which of them are in use."""

    genotype_ids: list[str]  # of all genotyped samples
    expression_ids: list[str]  # of all the expression's columns
    genotyped_of_column: NDArray  # (columns,) an index into `genotype_ids`, or −1 if the column has no genotypes
    used_columns: NDArray  # (samples,) the columns in use, in the order of the genotypes
    drop_reasons: dict[int, str]  # for each column that has genotypes and is not in use
    ungenotyped_covariate_ids: list[str]  # the samples of the covariates that have no genotypes
    same_genotypes: list[tuple[int, int]] = field(default_factory=list)  # pairs of samples that are one person or twins

    @property
    def used_genotyped(self) -> NDArray:
        """The index of each sample in use among the genotyped, (samples,)."""
        return self.genotyped_of_column[self.used_columns]

    def other_labellings(self) -> dict[str, NDArray]:
        """Return the usual ways in which a whole column of labels goes wrong, under their descriptions.

        Each is (samples,), and gives for each sample's genotypes the sample that would hold its true expression. One
        that repeats an earlier one, or the labels as given, is left out.
        """
        as_given = np.arange(len(self.used_columns))
        distinct: dict[str, NDArray] = {}
        for description, labelling in self._usual_mislabellings().items():
            earlier = [as_given, *distinct.values()]
            if not any(np.array_equal(labelling, other) for other in earlier):
                distinct[description] = labelling
        return distinct

    def _usual_mislabellings(self) -> dict[str, NDArray]:
        genotype_order = np.arange(len(self.used_columns))
        expression_order = np.argsort(self.used_columns)
        name_order = np.argsort([self.genotype_ids[genotyped] for genotyped in self.used_genotyped], kind="stable")

        labellings = {}
        for where, order in {"expression": expression_order, "order of the genotypes": genotype_order}.items():
            for shift in _SHIFTS:
                direction = "right" if shift > 0 else "left"
                description = f"shifted by {abs(shift)} to the {direction} in the {where}"
                labellings[description] = _labelling(order, owners=np.roll(order, -shift))
        labellings["reversed in the expression"] = _labelling(expression_order, owners=expression_order[::-1])
        for what, order in {"the genotypes": genotype_order, "their names": name_order}.items():
            description = f"wrong, with the expression's data in the order of {what}"
            labellings[description] = _labelling(expression_order, owners=order)
        return labellings

    def table(self, identity: Identity | None) -> pd.DataFrame:
        """Return the rows of samples.tsv: the genotyped samples in their order, and then those of the other inputs."""
        rows = [{"sample_id": name, "reason": "no expression"} for name in self.genotype_ids]
        self._add_expression_samples(rows)
        self._add_covariate_samples(rows)
        self._add_same_genotypes(rows)
        if identity is not None:
            self._add_identity(rows, identity)
        table = pd.DataFrame(rows, columns=_TABLE_COLUMNS, dtype=object).fillna("")
        return table.assign(used=table["reason"] == "")

    def _add_expression_samples(self, rows: list[_TableRow]) -> None:
        genotyped_of_column = self.genotyped_of_column.tolist()
        without_expression = set(range(len(self.genotype_ids))) - set(genotyped_of_column)
        unpaired_of_id = {self.genotype_ids[genotyped]: genotyped for genotyped in without_expression}
        genotype_ids = set(self.genotype_ids)
        for column, name in enumerate(self.expression_ids):
            genotyped = genotyped_of_column[column]
            if genotyped >= 0:
                rows[genotyped].update(expression_id=name, reason=self.drop_reasons.get(column, ""))
            elif name in unpaired_of_id:
                rows[unpaired_of_id[name]].update(expression_id=name, reason="left out by --sample-map")
            else:
                sample_id = f"{name} (expression)" if name in genotype_ids else name
                rows.append({"sample_id": sample_id, "expression_id": name, "reason": "no genotypes"})

    def _add_covariate_samples(self, rows: list[_TableRow]) -> None:
        seen_elsewhere = {*self.genotype_ids, *self.expression_ids}
        for name in dict.fromkeys(self.ungenotyped_covariate_ids):
            if name not in seen_elsewhere:
                rows.append({"sample_id": name, "reason": "only in the covariates"})

    def _add_same_genotypes(self, rows: list[_TableRow]) -> None:
        used_genotyped = self.used_genotyped
        for first, second in self.same_genotypes:
            for sample, twin in ((first, second), (second, first)):
                row = rows[used_genotyped[sample]]
                twin_ids = [row.get("same_genotypes"), self.genotype_ids[used_genotyped[twin]]]
                row["same_genotypes"] = ",".join(name for name in twin_ids if name)

    def _add_identity(self, rows: list[_TableRow], identity: Identity) -> None:
        for sample, genotyped in enumerate(self.used_genotyped):
            best = identity.best[sample]
            best_match = "" if best == NOBODY else self.genotype_ids[best]
            rows[genotyped].update(identity=_verdict(identity, sample), best_match=best_match)

    def mended_map(self, identity: Identity) -> pd.DataFrame:
        """Return a whole --sample-map that undoes the mix-ups, with its changes first.

        A mixed-up sample is left out if its owner is unknown, or is the owner of another sample too.
        """
        mixed_up_columns = set(self.used_columns[identity.mismatch].tolist())
        new_owner_of_column = self._new_owners(identity)
        new_owners = set(new_owner_of_column.values())
        genotype_ids = set(self.genotype_ids)

        rows = []
        for column, genotyped in enumerate(self.genotyped_of_column.tolist()):
            name = self.expression_ids[column]
            if column in new_owner_of_column:
                rows.append(_MapRow(name, self.genotype_ids[new_owner_of_column[column]], change="relabelled"))
            elif column in mixed_up_columns or genotyped in new_owners:
                rows.append(_MapRow(name, _LEFT_OUT, change="left out"))
            elif genotyped >= 0:
                rows.append(_MapRow(name, self.genotype_ids[genotyped]))
            elif name in genotype_ids:  # An earlier map left it out.
                rows.append(_MapRow(name, _LEFT_OUT))
        rows += self._rows_for_covariates(new_owner_of_column)

        rows.sort(key=lambda row: row.change == "")
        return pd.DataFrame(rows, columns=list(_MapRow._fields))

    def _new_owners(self, identity: Identity) -> dict[int, int]:
        """Return the genotyped index of the owner of each mixed-up column that can be relabelled."""
        columns = self.used_columns[identity.mismatch].tolist()
        best_matches = identity.best[identity.mismatch].tolist()
        claims = Counter(best_matches)
        taken = set(self.used_genotyped[~identity.mismatch].tolist())
        owners = {}
        for column, best in zip(columns, best_matches, strict=True):
            if best != NOBODY and best not in taken and claims[best] == 1:
                owners[column] = best
        return owners

    def _rows_for_covariates(self, new_owner_of_column: dict[int, int]) -> list[_MapRow]:
        """Return rows that leave out the new owners' own IDs, where the expression has no column of that name.

        The map renames the covariates' samples too. Where the inputs share their IDs, a new owner would otherwise have
        two rows of covariates: its own, and that of the relabelled sample.
        """
        expression_ids = set(self.expression_ids)
        rows = []
        for column, owner in new_owner_of_column.items():
            shares_its_id = self.expression_ids[column] == self.genotype_ids[self.genotyped_of_column[column]]
            owner_id = self.genotype_ids[owner]
            if shares_its_id and owner_id not in expression_ids:
                rows.append(_MapRow(owner_id, _LEFT_OUT))
        return rows
