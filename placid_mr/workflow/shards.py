"""The stages as separate jobs that share a work folder, for a cluster.

Each job writes one file, whole or not at all: a line of JSON, then a pickle. The line names the inputs,
settings and release behind the file, and no pickle is opened before that line and its checksum agree.
"""

import hashlib
import json
import pickle
import re
from pathlib import Path
from typing import Any

from placid_mr._version import __version__
from placid_mr.errors import InputError, some
from placid_mr.export.atomic import whole_file
from placid_mr.export.folder import check_out
from placid_mr.io.files import checksum
from placid_mr.io.genotypes.spool import Spooling
from placid_mr.journal import Journal, Listener
from placid_mr.method.robust.screen import Screen
from placid_mr.network import Network
from placid_mr.settings import COUNT, Inputs, Settings
from placid_mr.workflow.clump import choose
from placid_mr.workflow.network import conclude
from placid_mr.workflow.prepare import prepare
from placid_mr.workflow.scan import scan, scan_tasks
from placid_mr.workflow.screen import screen
from placid_mr.workflow.study import Study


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


class WorkFolder:
    def __init__(self, path: Path, listener: Listener, threads: int) -> None:
        self.path, self.listener, self.threads = path, listener, threads

    def _save(self, name: str, content: Any, fingerprint: str, **more: Any) -> None:
        payload = pickle.dumps(content, pickle.HIGHEST_PROTOCOL)
        header = {"name": name, "version": __version__, "fingerprint": fingerprint, **more}
        header["sha256"] = hashlib.sha256(payload).hexdigest()
        with whole_file(self.path / name) as partial, partial.open("wb") as stream:
            stream.write(json.dumps(header).encode() + b"\n")
            stream.write(payload)

    def _open(self, name: str, fingerprint: str | None) -> tuple[Any, dict[str, Any]]:
        path = self.path / name
        try:
            with path.open("rb") as stream:
                header, payload = json.loads(stream.readline(2**24)), stream.read()
            whole = header["sha256"] == hashlib.sha256(payload).hexdigest()
        except FileNotFoundError:
            raise InputError(f"{path} is missing. Run the stage that makes it.") from None
        except (OSError, ValueError, KeyError, TypeError):
            whole = False
        if not whole:
            raise InputError(f"{path} is truncated or damaged. Delete it, and run its stage again.")
        if (header["name"], header["version"]) != (name, __version__) or fingerprint not in (
            None,
            header["fingerprint"],
        ):
            raise InputError(
                f"{path} was made from other inputs or settings, by another release, or for another shard. "
                "Delete it, and run its stage again."
            )
        return pickle.loads(payload), header

    def _study(self, *, reads_genotypes: bool = False) -> Study:
        study, header = self._open("study.bin", None)
        for path, stamp in header["genotypes"].items() if reads_genotypes else ():
            if not _is_unchanged(Path(path), *stamp):
                raise InputError(f"{path} has changed since {self.path} was prepared. Run the prepare stage again.")
        return study

    def _gather(self, names: list[str], study: Study) -> list[Any]:
        if missing := [name for name in names if not (self.path / name).exists()]:
            raise InputError(f"{self.path} is missing the shards {some(missing)}. Run their stage first.")
        return [self._open(name, study.fingerprint())[0] for name in names]

    def prepare(self, inputs: Inputs, settings: Settings) -> None:
        with whole_file(self.path / "chromosomes.txt") as listing:
            stale = list(self.path.glob("genotypes-*.spool"))
            study = prepare(inputs, settings, Journal(self.listener), Spooling(self.path), self.threads)
            study.journal = study.journal.fork()
            self._save("study.bin", study, study.fingerprint(), genotypes=_stamps(study))
            listing.write_text("".join(f"{name}\n" for name in _file_names(study)))
            for path in stale:
                path.unlink()

    def scan(self, chromosome: str) -> None:
        study = self._study(reads_genotypes=True)
        tasks = _file_names(study)
        if chromosome not in tasks:
            raise InputError(f"--chromosome {chromosome} is not in {self.path / 'chromosomes.txt'}: {some(tasks, 30)}.")
        self._save(f"scan/{chromosome}.bin", scan(study, tasks[chromosome], self.threads), study.fingerprint())

    def clump(self) -> None:
        study = self._study(reads_genotypes=True)
        scans = self._gather([f"scan/{name}.bin" for name in _file_names(study)], study)
        chosen = choose(study, scans, study.journal.fork(self.listener), self.threads)
        chosen.journal.listener = Listener()
        self._save("instruments.bin", chosen, study.fingerprint())

    def screen(self, shard: int, shards: int) -> None:
        if COUNT.parse("shard", shard) > COUNT.parse("shards", shards):
            raise InputError(f"--shard is {shard}, but must be from 1 to --shards, which is {shards}.")
        study = self._study()
        [chosen] = self._gather(["instruments.bin"], study)
        screened = screen(study, chosen, shard, shards, Journal(self.listener), self.threads)
        self._save(f"screen/{shard}-of-{shards}.bin", screened, study.fingerprint())

    def network(self, shards: int, out: Path) -> Network:
        check_out(out)
        study = self._study(reads_genotypes=True)
        names = [f"screen/{shard + 1}-of-{shards}.bin" for shard in range(COUNT.parse("shards", shards))]
        chosen, *screens = self._gather(["instruments.bin", *names], study)
        network = conclude(study, chosen, Screen.join(screens), chosen.journal.fork(self.listener), self.threads)
        network.write(out)
        return network
