"""Stands in for SLURM's commands, and runs each job at once on this machine.

Usage: mock_slurm.py STATE_FOLDER COMMAND [ARGUMENTS]
"""

import os
import subprocess
import sys
import time
from pathlib import Path

ANSWERS = {
    "sinfo": "main*",
    "sacctmgr": "lab",
    "sshare": "lab",
    "scontrol": "MinJobAge = 300 sec",
    "squeue": "",
    "scancel": "",
}


def install(folder):
    """Write the commands into a folder, which also keeps the jobs' records."""
    folder.mkdir()
    for name in (*ANSWERS, "sbatch", "srun", "sacct"):
        (folder / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" -S "{__file__}" "{folder}" {name} "$@"\n')
        (folder / name).chmod(0o755)
    return folder


def submitted(folder):
    """(state, options of sbatch) for each job so far."""
    return [tuple(path.read_text().split("\n", 1)) for path in sorted(folder.glob("*.job"))]


def sbatch(folder, arguments):
    job = str(time.time_ns() // 1000 % 10**12)
    wrapped = [word.removeprefix("--wrap=") for word in arguments if word.startswith("--wrap=")]
    log = Path(arguments[arguments.index("--output") + 1].replace("%j", job))
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("w") as stream:
        script, environment = wrapped[0] if wrapped else sys.stdin.read(), os.environ | {"SLURM_JOB_ID": job}
        code = subprocess.run(["bash", "-c", script], stdout=stream, stderr=stream, env=environment).returncode
    options = " ".join(word for word in arguments if not word.startswith("--wrap="))
    (folder / f"{job}.job").write_text(f"{'FAILED' if code else 'COMPLETED'}\n{options}")
    print(job)


def main(folder, command, *arguments):
    if command == "sbatch":
        sbatch(Path(folder), arguments)
    elif command == "srun":
        program = arguments[next(place for place, word in enumerate(arguments) if not word.startswith("-")) :]
        os.execvp(program[0], program)
    elif command == "sacct" and "--parsable2" in arguments:
        for path in Path(folder).glob("*.job"):
            print(f"{path.stem}|{path.read_text().split()[0]}")
    else:
        print(ANSWERS.get(command, "lab"))


if __name__ == "__main__":
    main(*sys.argv[1:])
