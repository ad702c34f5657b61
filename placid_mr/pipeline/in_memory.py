"""Go through the stages in one process."""

from typing import Any

from placid_mr.core.journal import Journal
from placid_mr.pipeline.stages import LAST, STAGES, Shard, Split, Stage
from placid_mr.pipeline.state import RunState


def run_whole_stage(stage: Stage, state: RunState) -> None:
    """Do all of a stage's work, and leave its output in the state."""
    run = stage.module().run
    if stage.split is Split.WHOLE:
        state.outputs[stage.name] = [run(state)]
    elif stage.split is Split.BY_SHARD:
        state.outputs[stage.name] = [run(state, Shard())]
    else:
        tasks = state.dataset.scan_tasks()
        if len(tasks) == 1:
            state.outputs[stage.name] = [run(state, tasks[0], state.journal)]
            return
        # One bar counts the chromosomes, and so none of them shows its own.
        tracked = state.journal.track(tasks, "Scanning for eQTLs", len(tasks))
        state.outputs[stage.name] = [run(state, task, Journal()) for task in tracked]


def run_in_memory(state: RunState) -> Any:
    """Run every stage after the last whose output the state has, and return the output of the final one."""
    done = [place for place, stage in enumerate(STAGES) if stage.name in state.outputs]
    for stage in STAGES[max(done, default=-1) + 1 :]:
        run_whole_stage(stage, state)
    [output] = state.outputs[LAST.name]
    return output
