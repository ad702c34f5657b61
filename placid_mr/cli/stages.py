"""`placid-mr stage`: a run in pieces, for a workflow to spread over a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from placid_mr.cli.options import Out, Quiet, Threads, with_options
from placid_mr.cli.terminal import Terminal
from placid_mr.core.settings import split_options

if TYPE_CHECKING:
    from placid_mr.pipeline.work_folder import WorkFolder

app = typer.Typer(
    help="A run in pieces, for Snakemake: prepare, scan, clump, screen, loci, search, estimate, network.",
    no_args_is_help=True,
)

Work = Annotated[Path, typer.Option(help="Folder that the stages of one cohort share.")]
Shard = Annotated[int, typer.Option(help="Which block, counted from 1.")]
Shards = Annotated[int, typer.Option(help="Number of blocks that the work is split into, the same in every stage.")]


@contextmanager
def _folder(work: Path, threads: int | None, quiet: bool) -> Iterator["WorkFolder"]:
    from placid_mr.api.calling import computing
    from placid_mr.pipeline.work_folder import WorkFolder

    with computing(threads) as cores:
        yield WorkFolder(work, Terminal(quiet), cores)


@app.command()
@with_options()
def prepare(work: Work, threads: Threads = None, quiet: Quiet = False, **options: Any) -> None:
    """Read and match the inputs of run, and list the chromosomes to scan in chromosomes.txt."""
    with _folder(work, threads, quiet) as folder:
        folder.prepare(*split_options(options))


@app.command()
def scan(
    work: Work,
    chromosome: Annotated[str, typer.Option(help="A line of chromosomes.txt.")],
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Scan one chromosome for eQTLs, and fine-map them."""
    with _folder(work, threads, quiet) as folder:
        folder.scan(chromosome)


@app.command()
def clump(work: Work, threads: Threads = None, quiet: Quiet = False) -> None:
    """Gather the scans, and clump their candidates into the variants to screen."""
    with _folder(work, threads, quiet) as folder:
        folder.clump()


@app.command()
def screen(work: Work, shard: Shard, shards: Shards, threads: Threads = None, quiet: Quiet = False) -> None:
    """Screen every regulator against one block of genes."""
    with _folder(work, threads, quiet) as folder:
        folder.screen(shard, shards)


@app.command()
def loci(work: Work, shard: Shard, shards: Shards, threads: Threads = None, quiet: Quiet = False) -> None:
    """Gather the screens, and work out the evidence at one block of loci."""
    with _folder(work, threads, quiet) as folder:
        folder.loci(shard, shards)


@app.command()
def search(work: Work, shards: Shards, threads: Threads = None, quiet: Quiet = False) -> None:
    """Gather the loci, clump across genes, and find the pairs to estimate."""
    with _folder(work, threads, quiet) as folder:
        folder.search(shards)


@app.command()
def estimate(work: Work, shard: Shard, shards: Shards, threads: Threads = None, quiet: Quiet = False) -> None:
    """Estimate the effects on one block of targets."""
    with _folder(work, threads, quiet) as folder:
        folder.estimate(shard, shards)


@app.command()
def network(work: Work, shards: Shards, out: Out, threads: Threads = None, quiet: Quiet = False) -> None:
    """Write the result folder. This does the loci, search and estimate stages too, if they were left out."""
    with _folder(work, threads, quiet) as folder:
        print(folder.network(shards, out).summary())


@app.command()
def publish(result: Annotated[Path, typer.Option(help="A result folder to copy.")], out: Out) -> None:
    """Copy a finished result into its folder, whole or not at all."""
    from placid_mr.export.folder import copy_result

    copy_result(result, out)
