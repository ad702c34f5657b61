"""Go through the stages as separate jobs that share a work folder, as on a cluster. Each job writes one file."""

import json
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from placid_mr.core.errors import InputError, some
from placid_mr.core.journal import Journal, Listener
from placid_mr.core.settings import COUNT, Inputs, Settings
from placid_mr.datasets.dataset import Dataset
from placid_mr.datasets.individuals.dataset import IndividualDataset
from placid_mr.datasets.individuals.layered import LayeredDataset
from placid_mr.datasets.summaries.dataset import SummaryDataset
from placid_mr.export.atomic import whole_file
from placid_mr.export.folder import check_out
from placid_mr.io.files import checksum
from placid_mr.io.genotypes.spool import Spooling
from placid_mr.pipeline.in_memory import run_whole_stage
from placid_mr.pipeline.prepare import Request
from placid_mr.pipeline.stage_files import StageFiles
from placid_mr.pipeline.stages import FIRST, LAST, STAGES, Shard, Split, Stage, stage_named
from placid_mr.pipeline.state import RunState
from placid_mr.results.network import Network

_CHROMOSOMES = "chromosomes.txt"
_SIZES = "sizes.json"
_DATASET_TYPES = {dataset.__name__: dataset for dataset in (IndividualDataset, LayeredDataset, SummaryDataset)}


def _genotype_stamps(dataset: Dataset[Any, Any]) -> list[dict[str, Any]]:
    """Return the path, size, time and checksum of each genotype file, since later jobs read them again."""
    sha256_of = {}
    for files in dataset.checksums.values():
        sha256_of.update({file["path"]: file["sha256"] for file in files})
    return [
        {
            "path": str(path.resolve()),
            "size": path.stat().st_size,
            "time": path.stat().st_mtime_ns,
            "sha256": sha256_of[str(path)],
        }
        for path in dataset.genotype_files
    ]


def _is_unchanged(stamp: dict[str, Any]) -> bool:
    path = Path(stamp["path"])
    if not path.exists() or path.stat().st_size != stamp["size"]:
        return False
    # A copy or a restore gives a file a new time. Only then is it read whole.
    return bool(path.stat().st_mtime_ns == stamp["time"] or checksum(path) == stamp["sha256"])


def _tasks_by_name(dataset: Dataset[Any, Any]) -> dict[str, str]:
    """Return the scan tasks, each under a name that is safe in a path and as a Snakemake wildcard."""

    def as_code(character: re.Match[str]) -> str:
        return f"_{ord(character[0]):x}_"

    return {re.sub(r"[^A-Za-z0-9.]", as_code, task): task for task in dataset.scan_tasks()}


@dataclass
class _EarlierJobs:
    """The files of the stages before one job's own."""

    files: StageFiles
    stage: Stage
    shards: int

    @cached_property
    def dataset(self) -> Dataset[Any, Any]:
        header = self.files.header(FIRST.file)
        for stamp in header["genotypes"] if self.stage.reads_genotypes else ():
            if not _is_unchanged(stamp):
                raise InputError(
                    f"{stamp['path']} has changed since {self.files.folder} was prepared. Run the prepare stage again."
                )
        return self.files.read(FIRST.file, _DATASET_TYPES[header["dataset"]], verify=self._verifies(FIRST))

    def _verifies(self, earlier: Stage) -> bool:
        """No result rests on an array whose checksum was not read.

        Most jobs need only some rows of the large files, so those are read whole just once, by the last job.
        """
        return earlier.split is not Split.WHOLE or self.stage is LAST

    def _names(self, earlier: Stage) -> list[str]:
        if earlier.split is Split.BY_CHROMOSOME:
            return [earlier.file.format(chromosome=name) for name in _tasks_by_name(self.dataset)]
        jobs = self.shards if earlier.split is Split.BY_SHARD else 1
        return [earlier.file.format(shard=number, shards=self.shards) for number in range(1, jobs + 1)]

    def left_out(self) -> list[Stage]:
        """Return the optional stages that were not run, and whose work falls to this job."""
        if self.stage.split is not Split.WHOLE:  # Each of its jobs would do all of that work.
            return []
        optional = [earlier for earlier in map(stage_named, self.stage.reads) if earlier.optional]
        return [earlier for earlier in optional if not self.files.any_exists(self._names(earlier))]

    def outputs(self, name: str) -> list[Any]:
        earlier = stage_named(name)
        if earlier is FIRST:
            return [self.dataset]
        if name not in self.stage.reads or earlier in self.left_out():
            return []
        names = self._names(earlier)
        self.files.require(names)
        output_type = earlier.module().output_type(self.dataset.stored_types)
        return [self.files.read(name, output_type, verify=self._verifies(earlier)) for name in names]

    def journal(self, listener: Listener) -> Journal:
        """Carry on the journal of the latest stage that ran as one job. A stage of many jobs adds nothing to it."""
        left_out = self.left_out()
        earlier = [stage_named(name) for name in self.stage.reads]
        latest = [stage for stage in earlier if stage.split is Split.WHOLE and stage not in left_out][-1]
        [name] = self._names(latest)
        self.files.require([name])
        return Journal(listener, **self.files.header(name)["journal"])


def _record_of(journal: Journal) -> dict[str, Any]:
    return {"counts": journal.counts, "notes": journal.notes, "warnings": journal.warnings, "health": journal.health}


@dataclass(frozen=True)
class WorkFolder:
    path: Path
    listener: Listener
    threads: int

    def start(self, inputs: Inputs, settings: Settings) -> None:
        """Run the first stage, and list what a workflow needs in order to plan the others."""
        request = Request(inputs=inputs, settings=settings, spooling=Spooling(folder=self.path))
        state = RunState(journal=Journal(self.listener), threads=self.threads, request=request)
        with whole_file(self.path / _CHROMOSOMES) as chromosomes, whole_file(self.path / _SIZES) as sizes:
            old_spools = list(self.path.glob("genotypes-*.spool"))
            run_whole_stage(FIRST, state)
            dataset = state.dataset
            files = StageFiles(self.path, dataset.fingerprint())
            files.save(
                FIRST.file,
                dataset,
                dataset=type(dataset).__name__,
                genotypes=_genotype_stamps(dataset),
                journal=_record_of(state.journal),
            )
            chromosomes.write_text("".join(f"{name}\n" for name in _tasks_by_name(dataset)))
            sizes.write_text(json.dumps(dataset.sizes()) + "\n")
            for path in old_spools:
                path.unlink()
            self._drop_stale_files(files)

    def _drop_stale_files(self, files: StageFiles) -> None:
        """A script that never runs the optional stages must not be stopped by their files from an earlier study."""
        for stage in STAGES:
            if not stage.optional:
                continue
            for path in self.path.glob(stage.file.format(shard="*", shards="*")):
                if not files.belongs(path):
                    path.unlink()

    def _resume(self, stage: Stage, files: StageFiles, shards: int) -> RunState:
        """Return the state in which the earlier jobs left the run."""
        earlier = _EarlierJobs(files=files, stage=stage, shards=COUNT.parse("shards", shards))
        state = RunState(journal=earlier.journal(self.listener), threads=self.threads, stored=earlier.outputs)
        for left_out in earlier.left_out():
            run_whole_stage(left_out, state)
        return state

    def _scan_task(self, state: RunState, chromosome: str) -> str:
        tasks = _tasks_by_name(state.dataset)
        if chromosome not in tasks:
            raise InputError(f"--chromosome {chromosome} is not in {self.path / _CHROMOSOMES}: {some(tasks, 30)}.")
        return tasks[chromosome]

    def run(self, stage: Stage, *, chromosome: str = "", shard: int = 1, shards: int = 1) -> None:
        """Run one job of a stage between the first and the last."""
        share = Shard(number=shard, count=shards)
        files = StageFiles.starting_from(self.path, FIRST.file)
        state = self._resume(stage, files, shards)
        name = stage.file.format(chromosome=chromosome, shard=shard, shards=shards)
        run = stage.module().run
        if stage.split is Split.BY_CHROMOSOME:
            files.save(name, run(state, self._scan_task(state, chromosome), state.journal))
        elif stage.split is Split.BY_SHARD:
            files.save(name, run(state, share))
        else:
            output = run(state)
            files.save(name, output, journal=_record_of(state.journal))

    def finish(self, shards: int, out: Path) -> Network:
        """Run the last stage, and write the result folder."""
        check_out(out)
        state = self._resume(LAST, StageFiles.starting_from(self.path, FIRST.file), shards)
        network: Network = LAST.module().run(state).network
        network.write(out)
        return network
