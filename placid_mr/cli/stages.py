"""`placid-mr stage`: a run in pieces, for a workflow to spread over a cluster. Each stage has a command."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from placid_mr.cli.options import Command, Out, Quiet, Threads, with_options, with_parameters
from placid_mr.cli.terminal import Terminal
from placid_mr.core.settings import split_options
from placid_mr.pipeline.stages import FIRST, LAST, STAGES, Split, Stage, stage_named

if TYPE_CHECKING:
    from placid_mr.pipeline.work_folder import WorkFolder

app = typer.Typer(
    help=f"A run in pieces, for Snakemake: {', '.join(stage.name for stage in STAGES)}.", no_args_is_help=True
)

Work = Annotated[Path, typer.Option(help="Folder that the stages of one cohort share.")]
Chromosome = Annotated[str, typer.Option(help="A line of chromosomes.txt.")]
Shard = Annotated[int, typer.Option(help="Which block, counted from 1.")]
Shards = Annotated[int, typer.Option(help="Number of blocks that the work is split into, the same in every stage.")]


@contextmanager
def _work_folder(work: Path, threads: int | None, quiet: bool) -> Iterator["WorkFolder"]:
    from placid_mr.api.calling import computing
    from placid_mr.pipeline.work_folder import WorkFolder

    with computing(threads) as cores:
        yield WorkFolder(path=work, listener=Terminal(quiet), threads=cores)


@with_options()
def _first(work: Work, threads: Threads = None, quiet: Quiet = False, **options: Any) -> None:
    inputs, settings = split_options(options)
    with _work_folder(work, threads, quiet) as folder:
        folder.start(inputs, settings)


def _last(work: Work, shards: Shards, out: Out, threads: Threads = None, quiet: Quiet = False) -> None:
    with _work_folder(work, threads, quiet) as folder:
        print(folder.finish(shards, out).summary())


def _between(stage: Stage) -> Command:
    """Return the command of any other stage. It has only the options that say which of the stage's jobs to run."""

    def command(*, work: Work, threads: Threads = None, quiet: Quiet = False, **job: Any) -> None:
        with _work_folder(work, threads, quiet) as folder:
            folder.run(stage, **job)

    job_options: dict[str, Any] = {}
    if stage.split is Split.BY_CHROMOSOME:
        job_options["chromosome"] = Chromosome
    if stage.split is Split.BY_SHARD:
        job_options["shard"] = Shard
    if stage.needs_shards:
        job_options["shards"] = Shards
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation)
        for name, annotation in job_options.items()
    ]
    own = inspect.signature(command).parameters
    return with_parameters(command, [own["work"], *added, own["threads"], own["quiet"]])


def _add_commands() -> None:
    at_the_ends = {FIRST: _first, LAST: _last}
    for stage in STAGES:
        command = at_the_ends.get(stage) or _between(stage)
        app.command(stage.name, help=_help(stage))(command)


def _help(stage: Stage) -> str:
    optional = [name for name in stage.reads if stage_named(name).optional]
    if stage.split is not Split.WHOLE or not optional:
        return stage.does
    return f"{stage.does}\n\nThis also does the work of these stages, if they were left out: {', '.join(optional)}."


_add_commands()


@app.command()
def publish(result: Annotated[Path, typer.Option(help="A result folder to copy.")], out: Out) -> None:
    """Copy a finished result into its folder, whole or not at all."""
    from placid_mr.export.folder import copy_result

    copy_result(result, out)
