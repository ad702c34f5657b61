"""The files of a work folder: what they may hold, and whether they belong together.

Each is written whole or not at all. Its header names the inputs, settings and release behind it.
"""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from placid_mr._version import __version__
from placid_mr.checks.cross_mapping import SimilarGenes
from placid_mr.checks.survey import Survey
from placid_mr.core.errors import InputError, some
from placid_mr.core.journal import Journal, Listener
from placid_mr.core.settings import Settings
from placid_mr.data.genome import Genome
from placid_mr.data.individuals.cohort import Cohort
from placid_mr.data.individuals.identity import Identity
from placid_mr.data.individuals.roster import Roster
from placid_mr.datasets.individuals.dataset import Study
from placid_mr.export.atomic import whole_file
from placid_mr.instruments.scan import Scan
from placid_mr.instruments.selection import Selection
from placid_mr.io.files import first_bytes
from placid_mr.io.genotypes.bgen import BgenSource
from placid_mr.io.genotypes.matrix import MatrixSource
from placid_mr.io.genotypes.plink1 import Plink1Source
from placid_mr.io.genotypes.plink2 import Plink2Source
from placid_mr.io.genotypes.source import JoinedSource
from placid_mr.io.genotypes.vcf import VcfSource
from placid_mr.io.ids import Samples
from placid_mr.loci.evidence import Evidence, Profile
from placid_mr.loci.finemap import Signal
from placid_mr.loci.linear import LinearScreen
from placid_mr.loci.markers import GenotypedMarkers
from placid_mr.loci.peaks import Locus
from placid_mr.loci.problem import CisFits
from placid_mr.loci.weighing import ScreenedLocus
from placid_mr.method.results import Estimate, PairResult
from placid_mr.method.robust.first_stages import FirstStages
from placid_mr.method.robust.screen import Screen
from placid_mr.method.robust.search import Search
from placid_mr.pipeline.archive import Archive, write_archive
from placid_mr.pipeline.clump import Chosen, Instruments
from placid_mr.pipeline.screen import Screens
from placid_mr.pipeline.search import Searched
from placid_mr.stats.factors import HiddenFactors
from placid_mr.stats.mixed import MixedModel, Spectrum
from placid_mr.stats.phenotypes import Phenotypes

# All are data alone: none can be called, and none acts when it is made or dropped.
_CLASSES = frozenset([
    Study, Settings, Journal, Listener, Cohort, Roster, Samples, Genome, Survey, Identity, SimilarGenes,
    Plink1Source, Plink2Source, VcfSource, BgenSource, MatrixSource, JoinedSource, MixedModel, Spectrum,
    Scan, Signal, Chosen, Instruments, Selection, Phenotypes, CisFits, GenotypedMarkers, HiddenFactors,
    Screens, Screen, LinearScreen, ScreenedLocus, Evidence, Locus, Profile,
    Searched, Search, FirstStages, PairResult, Estimate,
])  # fmt: skip
_AGAIN = "Delete it, and run its stage again."


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path} is missing. Run the stage that makes it.") from None
    except (OSError, zipfile.BadZipFile, EOFError, RuntimeError, ValueError, LookupError, TypeError) as error:
        if isinstance(error, InputError):
            raise
        if first_bytes(path, 8) == b'{"name":':
            raise InputError(
                f"{path} was made by an earlier release, whose stage files were pickles and are no longer opened. "
                "Delete the work folder, and start again from the prepare stage."
            ) from None
        raise InputError(f"{path} is truncated or damaged. {_AGAIN}") from error


class StageFiles:
    def __init__(self, folder: Path) -> None:
        self.folder, self.fingerprint = folder, ""

    def save(self, name: str, content: Any, **more: Any) -> None:
        header = {"name": name, "version": __version__, "fingerprint": self.fingerprint, **more}
        with whole_file(self.folder / name) as partial:
            write_archive(partial, header, content, _CLASSES)

    def open(self, name: str, *, first: bool = False, verify: bool = False) -> tuple[Any, dict[str, Any]]:
        """Content and header. The first file's fingerprint is the one that all others must have."""
        with _reading(path := self.folder / name):
            archive = Archive(path, _CLASSES)
            self.fingerprint = archive.header["fingerprint"] if first else self.fingerprint
            if [archive.header[key] for key in ("name", "version", "fingerprint")] != [
                name,
                __version__,
                self.fingerprint,
            ]:
                raise InputError(
                    f"{path} was made from other inputs or settings, by another release, or for another shard. {_AGAIN}"
                )
            if verify and not archive.is_intact():
                raise ValueError(name)
            return archive.content(), archive.header

    def gather(self, names: list[str], *, verify: bool = False) -> list[Any]:
        if missing := [name for name in names if not (self.folder / name).exists()]:
            raise InputError(f"{self.folder} is missing the shards {some(missing)}. Run their stage first.")
        return [self.open(name, verify=verify)[0] for name in names]

    def belongs(self, path: Path) -> bool:
        try:
            with _reading(path):
                return bool(Archive(path, _CLASSES).header["fingerprint"] == self.fingerprint)
        except InputError:
            return False

    def any_exists(self, names: list[str]) -> bool:
        return any((self.folder / name).exists() for name in names)
