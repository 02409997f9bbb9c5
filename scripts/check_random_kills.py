"""Kill one sweep at random moments, resume it each time, and compare its end with that of an uninterrupted run.

    python scripts/check_random_kills.py [--kills 100] [--seed 0]

The sweep is tiny and on random numbers. It saves after every model, so that many kills fall inside a save. Each
process is forked with its imports done, so that none is killed while Python starts. It needs Linux or macOS.
"""

import argparse
import collections
import multiprocessing
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from multiprocessing.process import BaseProcess
from pathlib import Path

import numpy as np

import miirjax
from miirjax import cli
from miirjax.progress import tracked
from miirjax.training import fleet

SEEDS, FOLDS = 24, 4
SETTINGS = "stft_window=16 stft_hop=4 frame=8 widths=1-3 filters=4-3 pools=2-2 epochs=4 batch_size=20"
IMPORTS = ["__main__", "miirjax.commands.sweep.command", "miirjax.report.draw", "orbax.checkpoint", "scipy.linalg"]
# About as long as a fit and its save take.
LONGEST_DELAY_S = 0.1
SHARE_WHILE_STARTING = 0.15
PATIENCE_S = 300


def sweep(run: Path) -> None:
    log = os.open(run.with_suffix(".log"), os.O_WRONLY)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(log, stream.fileno())
    # A killed process cannot remove its temporary files.
    tempfile.tempdir, fleet._SAVE_EVERY_S = str(run.parent), 0
    flags = f"--target tone --split leave-out:block --seeds {SEEDS} --set " + SETTINGS.replace(" ", " --set ")
    sys.exit(cli.run(["sweep", str(run.parent / "data"), *flags.split(), "--out", str(run)]))


def start(run: Path) -> BaseProcess:
    run.with_suffix(".log").write_bytes(b"")
    process = multiprocessing.get_context("forkserver").Process(target=sweep, args=(run,), daemon=True)
    process.start()
    return process


def require_end(process: BaseProcess, run: Path, status: int) -> None:
    process.join(PATIENCE_S)
    if process.exitcode != status:
        sys.exit(f"The sweep ended with {process.exitcode}, not {status}:\n{run.with_suffix('.log').read_text()}")


def wait_until(condition: Callable[[], object], process: BaseProcess) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while process.is_alive() and not condition():
        if time.monotonic() > deadline:
            sys.exit("The sweep hangs.")
        time.sleep(0.005)


def count_saved(run: Path) -> int:
    return len(list(run.glob("checkpoints/*/[0-9]*")))


def wait_for_work(run: Path, process: BaseProcess) -> None:
    """Until the sweep has read its checkpoints, or begun its first."""
    if count_saved(run):
        wait_until(lambda: "resuming with" in run.with_suffix(".log").read_text(), process)
    else:
        wait_until(lambda: count_saved(run), process)


def kill_at_random(run: Path, kills: int, rng: np.random.Generator) -> collections.Counter[str]:
    """Spread the kills over the models, with the last few in the report. Returns where they fell."""
    places, starting_s, models = collections.Counter[str](), 1.0, SEEDS * FOLDS
    for due in tracked(np.sort(rng.uniform(0, 1.08 * models, kills)).tolist(), "Kills"):
        before = set(run.parent.glob("miirjax-*"))
        process, started = start(run), time.monotonic()
        if starting := rng.random() < SHARE_WHILE_STARTING:
            time.sleep(rng.uniform(0, 0.7 * starting_s))
        else:
            wait_for_work(run, process)
            starting_s = time.monotonic() - started
            wait_until(lambda due=due: count_saved(run) >= min(int(due), models), process)
            if due > models:
                wait_until((run / "predictions.csv").exists, process)
            time.sleep(rng.uniform(0, LONGEST_DELAY_S))
        process.kill()
        require_end(process, run, -signal.SIGKILL)
        if (run / "results.json").exists():
            sys.exit(f"The sweep finished after {places.total()} kills, too early for this check.")
        saving = set(run.parent.glob("miirjax-*")) - before
        working = "inside a save" if saving else "between saves" if count_saved(run) < models else "after the last save"
        places["while it prepared or read checkpoints" if starting else working] += 1
    return places


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    multiprocessing.set_forkserver_preload(IMPORTS)
    rng = np.random.default_rng(arguments.seed)
    with tempfile.TemporaryDirectory() as name:
        whole, killed = Path(name, "whole"), Path(name, "killed")
        subject, block, turn = np.indices((2, 2, 8)).reshape(3, -1)
        table = {"subject": subject, "block": block, "tone": turn % 2}
        miirjax.Trials(1e-5 * rng.standard_normal((len(turn), 2, 512)), 64.0, table).save(Path(name, "data"))
        require_end(start(whole), whole, 0)
        places = kill_at_random(killed, arguments.kills, rng)
        require_end(start(killed), killed, 0)
        print(f"{places.total()} kills: " + ", ".join(f"{count} {place}" for place, count in places.most_common()))
        wanted, found = ((run / "predictions.csv").read_bytes() for run in (whole, killed))
        if found != wanted:
            sys.exit("The predictions differ from those of the uninterrupted run.")
        print(f"All {len(found.splitlines()) - 1:,} predictions equal those of the uninterrupted run, byte for byte.")


if __name__ == "__main__":
    main()
