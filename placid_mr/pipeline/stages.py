"""The stages of a run, in order.

This is the only list of them. `run` and each of its groups go through it in memory, the `stage` commands are made
from it, and so are the Snakemake rules. A stage's code is the function `run` in the file of its name. Beside it,
`output_type` says as what type another job is to read its stage file.
"""

from dataclasses import dataclass
from enum import Enum
from importlib import import_module
from types import ModuleType

from placid_mr.core.errors import InputError
from placid_mr.core.settings import COUNT


class Split(Enum):
    """How a stage's work falls into jobs."""

    WHOLE = "whole"
    BY_CHROMOSOME = "chromosome"
    BY_SHARD = "shard"


@dataclass(frozen=True, kw_only=True)
class Stage:
    name: str
    does: str
    split: Split
    reads: tuple[str, ...]  # the earlier stages whose output it needs
    file: str  # where a job's output goes in a work folder
    reads_genotypes: bool = True
    optional: bool = False  # If its jobs were not run, the next stage that is one job does their work.

    def module(self) -> ModuleType:
        """Import the stage's code. That waits until now, so that `placid-mr --help` need not wait for numpy."""
        return import_module(f"{__package__}.{self.name}")

    @property
    def needs_shards(self) -> bool:
        """Whether a job must be told the number of shards, to do one or to find the files of all."""
        splits = [self.split, *(stage_named(name).split for name in self.reads)]
        return Split.BY_SHARD in splits


STAGES = (
    Stage(
        name="prepare",
        does="Read, match and check the inputs of run, and list the chromosomes to scan in chromosomes.txt.",
        split=Split.WHOLE,
        reads=(),
        file="study.bin",
    ),
    Stage(
        name="scan",
        does="Scan one chromosome for eQTLs, and fine-map them.",
        split=Split.BY_CHROMOSOME,
        reads=("prepare",),
        file="scan/{chromosome}.bin",
    ),
    Stage(
        name="clump",
        does="Gather the scans, and clump each gene's candidates into the instruments to screen.",
        split=Split.WHOLE,
        reads=("prepare", "scan"),
        file="instruments.bin",
    ),
    Stage(
        name="screen",
        does="Screen every regulator, and scan the variants, against one block of targets.",
        split=Split.BY_SHARD,
        reads=("prepare", "clump"),
        file="screen/{shard}-of-{shards}.bin",
    ),
    Stage(
        name="loci",
        does="Gather the screens, and work out the evidence at one block of loci.",
        split=Split.BY_SHARD,
        reads=("prepare", "clump", "screen"),
        file="loci/{shard}-of-{shards}.bin",
        optional=True,
    ),
    Stage(
        name="search",
        does="Weigh the loci, clump across genes, and find the pairs to estimate.",
        split=Split.WHOLE,
        reads=("prepare", "clump", "screen", "loci"),
        file="search/of-{shards}.bin",
        optional=True,
    ),
    Stage(
        name="estimate",
        does="Estimate the effects on one block of targets.",
        split=Split.BY_SHARD,
        reads=("prepare", "clump", "search"),
        file="estimate/{shard}-of-{shards}.bin",
        reads_genotypes=False,
        optional=True,
    ),
    Stage(
        name="network",
        does="Control the false discovery rate, name the causes, fit any groups, and write the result folder.",
        split=Split.WHOLE,
        reads=("prepare", "clump", "screen", "loci", "search", "estimate"),
        file="result",
    ),
)
FIRST = STAGES[0]
LAST = STAGES[-1]


def stage_named(name: str) -> Stage:
    return next(stage for stage in STAGES if stage.name == name)


@dataclass(frozen=True)
class Shard:
    """One job's share of a stage. However the work is shared out, the result is the same."""

    number: int = 1  # counted from 1
    count: int = 1

    def __post_init__(self) -> None:
        if COUNT.parse("shard", self.number) > COUNT.parse("shards", self.count):
            raise InputError(f"--shard is {self.number}, but must be from 1 to --shards, which is {self.count}.")

    def range_of(self, items: int) -> slice:
        """Return this shard's stretch of so many items."""
        return slice(items * (self.number - 1) // self.count, items * self.number // self.count)

    @property
    def turns(self) -> slice:
        """This shard's items when the shards take turns, which evens out items of unequal cost."""
        return slice(self.number - 1, None, self.count)
