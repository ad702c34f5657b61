"""The stages as separate jobs that share a work folder, for a cluster. Each job writes one file.

The loci, search and estimate stages may be left out: the network stage does whichever have not been run.
"""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from placid_mr.core.compute import thinned
from placid_mr.core.errors import InputError, some
from placid_mr.core.journal import Journal, Listener
from placid_mr.core.settings import COUNT, Inputs, Settings
from placid_mr.datasets.fingerprint import fingerprint
from placid_mr.datasets.individuals.dataset import Study
from placid_mr.datasets.individuals.prepare import prepare
from placid_mr.datasets.individuals.scan import scan, scan_tasks
from placid_mr.export.atomic import whole_file
from placid_mr.export.folder import check_out
from placid_mr.io.files import checksum
from placid_mr.io.genotypes.spool import Spooling
from placid_mr.loci.attribution import Attribution
from placid_mr.pipeline.clump import choose
from placid_mr.pipeline.loci import attribute
from placid_mr.pipeline.network import conclude
from placid_mr.pipeline.screen import Screening, Screens, fitting_of
from placid_mr.pipeline.search import estimate, search
from placid_mr.pipeline.stage_files import StageFiles
from placid_mr.results.network import Network

_STUDY, _INSTRUMENTS = "study.bin", "instruments.bin"


def _stamps(study: Study) -> dict[str, list[Any]]:
    """Size, time and checksum of the genotype files, which later jobs read again."""
    sums = {file["path"]: file["sha256"] for files in study.inputs.values() for file in files}
    return {str(p.resolve()): [p.stat().st_size, p.stat().st_mtime_ns, sums[str(p)]] for p in study.source.files}


def _is_unchanged(path: Path, size: int, time: int, sha256: str) -> bool:
    """A copy or a restore gives a file a new time. Only then is it read whole."""
    return (
        path.exists() and path.stat().st_size == size and (path.stat().st_mtime_ns == time or checksum(path) == sha256)
    )


def _file_names(study: Study) -> dict[str, str]:
    """Scan tasks by a name that is safe as a file name and as a Snakemake wildcard."""
    return {re.sub(r"[^A-Za-z0-9.]", lambda m: f"_{ord(m[0]):x}_", task): task for task in scan_tasks(study)}


def _shard_names(stage: str, shards: int) -> list[str]:
    return [f"{stage}/{shard + 1}-of-{shards}.bin" for shard in range(COUNT.parse("shards", shards))]


def _shard_name(stage: str, shard: int, shards: int) -> str:
    if COUNT.parse("shard", shard) > COUNT.parse("shards", shards):
        raise InputError(f"--shard is {shard}, but must be from 1 to --shards, which is {shards}.")
    return _shard_names(stage, shards)[shard - 1]


def _search_name(shards: int) -> str:
    return f"search/of-{shards}.bin"


def _sizes(study: Study) -> dict[str, int]:
    """What a workflow needs in order to ask for memory."""
    cohort, mixed, source = study.cohort, study.cohort.mixed, study.source
    some = source.read(thinned(np.arange(len(source.variants)), 100), cohort.samples)
    return {
        "people": len(cohort.samples),
        "genes": len(study.cohort.used),
        "variants": len(study.source.variants),
        "kinship_entries": mixed.spectrum.vectors.size if mixed else 0,
        "groups": 0 if cohort.groups is None else len(set(cohort.groups)),
        "dosages": int((np.nan_to_num(some) % 1 > 0).any()),
    }


class WorkFolder:
    def __init__(self, path: Path, listener: Listener, threads: int) -> None:
        self.path, self.listener, self.threads, self._files = path, listener, threads, StageFiles(path)

    def _study(self, *, reads_genotypes: bool = True, verify: bool = False) -> Study:
        study, header = self._files.open(_STUDY, first=True, verify=verify)
        for path, stamp in header["genotypes"].items() if reads_genotypes else ():
            if not _is_unchanged(Path(path), *stamp):
                raise InputError(f"{path} has changed since {self.path} was prepared. Run the prepare stage again.")
        return study

    def _screening(self, *, reads_genotypes: bool = True, verify: bool = False) -> Screening:
        study = self._study(reads_genotypes=reads_genotypes, verify=verify)
        [(chosen, phenotypes, cis)] = self._files.gather([_INSTRUMENTS], verify=verify)
        study = chosen.applied_to(study)
        phenotypes, cis = replace(phenotypes, mixed=study.cohort.mixed), cis and cis.under(study.cohort.mixed)
        fitting = fitting_of(study, chosen.instruments, phenotypes, chosen.journal.fork(self.listener), self.threads)
        return Screening(study, chosen, fitting, study.cohort.samples, cis)

    def _any_shards(self, stage: str, shards: int) -> list[Any] | None:
        """What all of a stage's shards found, or None if the stage was left out."""
        if not self._files.any_exists(names := _shard_names(stage, shards)):
            return None
        return [item for shard in self._files.gather(names, verify=True) for item in shard]

    def _screens(self, shards: int) -> Screens:
        return Screens.join(self._files.gather(_shard_names("screen", shards), verify=True))

    def _attribution(self, screening: Screening, screens: Screens, shards: int) -> Attribution | None:
        return attribute(screening, screens, self._any_shards("loci", shards) or ())

    def _drop_stale_shards(self) -> None:
        """A script that never runs the optional stages must not be stopped by their files from an earlier study."""
        for stage in ("loci", "search", "estimate"):
            for path in self.path.glob(f"{stage}/*.bin"):
                if not self._files.belongs(path):
                    path.unlink()

    def prepare(self, inputs: Inputs, settings: Settings) -> None:
        with whole_file(self.path / "chromosomes.txt") as listing, whole_file(self.path / "sizes.json") as sizes:
            stale = list(self.path.glob("genotypes-*.spool"))
            study = prepare(inputs, settings, Journal(self.listener), Spooling(self.path), self.threads)
            study.journal, self._files.fingerprint = study.journal.fork(), fingerprint(study)
            self._files.save(_STUDY, study, genotypes=_stamps(study))
            listing.write_text("".join(f"{name}\n" for name in _file_names(study)))
            sizes.write_text(json.dumps(_sizes(study)) + "\n")
            for path in stale:
                path.unlink()
            self._drop_stale_shards()

    def scan(self, chromosome: str) -> None:
        study = self._study()
        tasks = _file_names(study)
        if chromosome not in tasks:
            raise InputError(f"--chromosome {chromosome} is not in {self.path / 'chromosomes.txt'}: {some(tasks, 30)}.")
        found = scan(study, tasks[chromosome], Journal(self.listener), self.threads)
        self._files.save(f"scan/{chromosome}.bin", found)

    def clump(self) -> None:
        study = self._study()
        scans = self._files.gather([f"scan/{name}.bin" for name in _file_names(study)], verify=True)
        chosen = choose(study, scans, study.journal.fork(self.listener), self.threads)
        screening = Screening.of(study, chosen, Journal(self.listener), self.threads)
        # The study holds the mixed model already.
        phenotypes, cis = (
            replace(screening.fitting.problem.phenotypes, mixed=None),
            screening.cis and screening.cis.under(None),
        )
        self._files.save(_INSTRUMENTS, (replace(chosen, journal=chosen.journal.fork()), phenotypes, cis))

    def screen(self, shard: int, shards: int) -> None:
        name = _shard_name("screen", shard, shards)
        self._files.save(name, self._screening(reads_genotypes=False).screen(shard, shards))

    def loci(self, shard: int, shards: int) -> None:
        name, screening = _shard_name("loci", shard, shards), self._screening()
        attribution = attribute(screening, self._screens(shards))
        self._files.save(name, attribution.examine(slice(shard - 1, None, shards)) if attribution else [])

    def search(self, shards: int) -> None:
        screening, screens = self._screening(), self._screens(shards)
        searched = search(screening, screens, self._attribution(screening, screens, shards))
        self._files.save(_search_name(shards), (searched, screening.fitting.journal.fork()))

    def estimate(self, shard: int, shards: int) -> None:
        name, screening = _shard_name("estimate", shard, shards), self._screening(reads_genotypes=False)
        [(searched, _)] = self._files.gather([_search_name(shards)])
        self._files.save(name, estimate(searched.fitting(screening), searched.found, shard, shards))

    def network(self, shards: int, out: Path) -> Network:
        """No result rests on an array whose checksum was not read here."""
        check_out(out)
        screening, screens, searched = self._screening(verify=True), self._screens(shards), None
        if self._files.any_exists([_search_name(shards)]):
            [(searched, journal)] = self._files.gather([_search_name(shards)], verify=True)
            screening = replace(screening, fitting=replace(screening.fitting, journal=journal.fork(self.listener)))
        attribution = self._attribution(screening, screens, shards)
        searched = searched or search(screening, screens, attribution)
        network = conclude(screening, attribution, searched, self._any_shards("estimate", shards))
        network.write(out)
        return network
