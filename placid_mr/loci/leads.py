"""A target's lead variants: its independent associations, each found with the others held fixed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from placid_mr.data.layers import Layers, strata_of
from placid_mr.stats.multiplicity import benjamini_hochberg


@dataclass(frozen=True, kw_only=True)
class Leads:
    """The lead variants of many targets. Each array is (leads,), and a target's leads are in the order found."""

    targets: NDArray
    variants: NDArray
    log_p: NDArray  # given the target's other leads
    is_distant: NDArray  # A lead near its target is only held fixed, and is no locus edge.
    is_secondary: NDArray  # whether an earlier lead, or the target's own eQTL, is in LD with it
    tests: int  # the pairs of a variant and a target that were scanned

    @classmethod
    def empty(cls, tests: int = 0) -> "Leads":
        indices = np.empty(0, int)
        mask = np.empty(0, bool)
        return cls(
            targets=indices, variants=indices, log_p=np.empty(0), is_distant=mask, is_secondary=mask, tests=tests
        )

    @classmethod
    def join(cls, parts: Sequence["Leads"]) -> "Leads":
        """Return several sets of leads as one, sorted by target."""
        parts = [cls.empty(), *parts]
        arrays = {name: np.concatenate([vars(part)[name] for part in parts]) for name in _ARRAYS}
        joined = cls(**arrays, tests=sum(part.tests for part in parts))
        return joined[np.argsort(joined.targets, kind="stable")]

    def __getitem__(self, kept: NDArray) -> "Leads":
        return replace(self, **{name: vars(self)[name][kept] for name in _ARRAYS})

    def passing(self, level: float, layers: Layers | None) -> "Leads":
        """Return the distant leads that pass Benjamini–Hochberg at a level, and all the near ones."""
        p_values = np.where(self.is_distant, np.exp(self.log_p), 1)
        is_kept = ~self.is_distant
        for rows, share in strata_of(self.targets, layers):
            is_kept[rows] |= benjamini_hochberg(p_values[rows], round(self.tests * share)) <= level
        return self[is_kept]

    @cached_property
    def _starts(self) -> list[int]:
        return self.targets.searchsorted(np.arange(self.targets.max(initial=-1) + 2)).tolist()

    def of_target(self, target: int) -> NDArray:
        """Return the indices of one target's leads."""
        if target + 1 >= len(self._starts):
            return np.empty(0, int)
        return np.arange(self._starts[target], self._starts[target + 1])


_ARRAYS = ("targets", "variants", "log_p", "is_distant", "is_secondary")
