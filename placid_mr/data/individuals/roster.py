"""Every sample of every input: whether it is used, and whose genotypes its expression fits."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.data.individuals.identity import NOBODY, Identity
from placid_mr.io.ids import Samples

_LEFT_OUT = "NA"


def distinct_ids(samples: Samples) -> list[str]:
    """IIDs, with the family in front where one repeats."""
    times = Counter(samples.ids)
    return [name if times[name] == 1 else joined for name, joined in zip(samples.ids, samples.joined(), strict=True)]


@dataclass(frozen=True)
class Roster:
    genotyped: list[str]
    measured: list[str]  # the expression's samples, in its order
    places: NDArray  # of each of those among the genotyped, or −1
    columns: NDArray  # the measured samples in use, in the order of the genotypes
    dropped: Mapping[int, str]  # a measured sample → why
    strangers: Sequence[str]  # in the covariates alone
    same_genotypes: Sequence[tuple[int, int]] = ()  # places in `columns`

    @property
    def used(self) -> NDArray:
        return self.places[self.columns]

    def other_labellings(self) -> dict[str, NDArray]:
        """The usual slips of a whole column of labels. Each gives, for each genotyped sample, its true expression."""
        as_genotyped, as_measured = np.arange(len(self.columns)), np.argsort(self.columns)
        by_name = np.argsort([self.genotyped[place] for place in self.used], kind="stable")
        slips = {
            f"shifted by {abs(step)} to the {'right' if step > 0 else 'left'} in the {side}": (
                order,
                np.roll(order, -step),
            )
            for side, order in (("expression", as_measured), ("order of the genotypes", as_genotyped))
            for step in (1, -1, 2, -2)
        }
        slips["reversed in the expression"] = as_measured, as_measured[::-1]
        slips["wrong, with the expression's data in the order of the genotypes"] = as_measured, as_genotyped
        slips["wrong, with the expression's data in the order of their names"] = as_measured, by_name
        found: dict[str, NDArray] = {}
        for slip, (samples, owners) in slips.items():
            labelling = samples[np.argsort(owners)]
            if not any(np.array_equal(labelling, seen) for seen in (as_genotyped, *found.values())):
                found[slip] = labelling
        return found

    def table(self, identity: Identity | None) -> pd.DataFrame:
        rows = [{"sample_id": name, "reason": "no expression"} for name in self.genotyped]
        unmeasured = {self.genotyped[place]: place for place in set(range(len(rows))) - set(self.places.tolist())}
        known = set(self.genotyped)
        for column, (name, place) in enumerate(zip(self.measured, self.places.tolist(), strict=True)):
            if place >= 0:
                rows[place] |= {"expression_id": name, "reason": self.dropped.get(column, "")}
            elif name in unmeasured:
                rows[unmeasured[name]] |= {"expression_id": name, "reason": "left out by --sample-map"}
            else:
                label = f"{name} (expression)" if name in known else name
                rows.append({"sample_id": label, "expression_id": name, "reason": "no genotypes"})
        strangers = dict.fromkeys(name for name in self.strangers if name not in known)
        rows += [{"sample_id": name, "reason": "only in the covariates"} for name in _without(strangers, self.measured)]
        for pair in self.same_genotypes:
            for one, other in (pair, pair[::-1]):
                row = rows[self.places[self.columns[one]]]
                twin = self.genotyped[self.places[self.columns[other]]]
                row["same_genotypes"] = ",".join(filter(None, [row.get("same_genotypes"), twin]))
        for sample, place in enumerate(self.used if identity else ()):
            assert identity is not None
            verdict = "mismatch" if identity.mismatch[sample] else "match" if identity.match[sample] else ""
            best = identity.best[sample]
            rows[place] |= {"identity": verdict, "best_match": self.genotyped[best] if best != NOBODY else ""}
        names = ["sample_id", "reason", "identity", "best_match", "expression_id", "same_genotypes"]
        table = pd.DataFrame(rows, columns=names, dtype=object).fillna("")
        return table.assign(used=table["reason"] == "")

    def mended_map(self, identity: Identity) -> pd.DataFrame:
        """A whole --sample-map, its changes first. A sample whose owner is unknown, or taken, is left out."""
        wrong = dict(
            zip(self.columns[identity.mismatch].tolist(), identity.best[identity.mismatch].tolist(), strict=True)
        )
        taken, claims = set(self.used[~identity.mismatch].tolist()), Counter(wrong.values())
        moved = {
            column: best for column, best in wrong.items() if best != NOBODY and best not in taken and claims[best] == 1
        }
        claimed, rows = set(moved.values()), []
        for column, (name, place) in enumerate(zip(self.measured, self.places.tolist(), strict=True)):
            if column in moved:
                rows.append((name, self.genotyped[moved[column]], "relabelled"))
            elif column in wrong or place in claimed:
                rows.append((name, _LEFT_OUT, "left out"))
            elif place >= 0:
                rows.append((name, self.genotyped[place], ""))
            elif name in self.genotyped:  # An earlier map left it out.
                rows.append((name, _LEFT_OUT, ""))
        # The map serves the covariates too, where a claimed ID must not keep a row of its own.
        shares_ids = [c for c in moved if self.measured[c] == self.genotyped[self.places[c]]]
        rows += [
            (name, _LEFT_OUT, "") for name in _without([self.genotyped[moved[c]] for c in shares_ids], self.measured)
        ]
        rows.sort(key=lambda row: not row[2])
        return pd.DataFrame(rows, columns=["expression_id", "genotype_id", "change"])


def _without(names: Sequence[str] | Mapping[str, None], others: Sequence[str]) -> list[str]:
    known = set(others)
    return [name for name in names if name not in known]
