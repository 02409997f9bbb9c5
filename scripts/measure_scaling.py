"""How time and memory grow with models, data and cores, on the simulated study. Each case is a process of its own.

Linux only: it pins processes to cores.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import miirjax

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("measure", choices=["growth", "cores"])
CORES = sorted(os.sched_getaffinity(0))


def run(folder: Path, *arguments: str, cores: int = len(CORES)) -> tuple[float, float, dict]:
    """Seconds, peak megabytes and the run's own timings."""
    out = tempfile.mkdtemp(dir=folder)
    environment = {name: value for name, value in os.environ.items() if name != "JAX_NUM_CPU_DEVICES"}
    pinned = ["taskset", "--cpu-list", ",".join(map(str, CORES[:cores]))]
    command = [*pinned, sys.executable, "-m", "miirjax", *arguments, "--target", "culture", "--out", out]
    started = time.perf_counter()
    process = subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"Failed: {' '.join(command)}")
    timings = json.loads(Path(out, "results.json").read_text())["timings"]
    return time.perf_counter() - started, usage.ru_maxrss / 1024, timings


def sweep(folder: Path, label: str, *arguments: str, seeds: int, epochs: int) -> None:
    """A run of one seed first fills the compilation cache."""
    command = ("sweep", *arguments, "--set", f"epochs={epochs}", "--seeds")
    run(folder, *command, "1")
    seconds, megabytes, timings = run(folder, *command, str(seeds))
    print(f"{label}: {seconds:.1f} s, {megabytes:.0f} MB, {timings}", flush=True)


def growth(folder: Path) -> None:
    for name, subjects in (("small", 1), ("large", 10)):
        miirjax.simulate("rhythm", subjects=subjects, out=folder / name)
    sweep(folder, "4 models", "small", seeds=4, epochs=2)
    sweep(folder, "40 models", "small", seeds=40, epochs=2)
    sweep(folder, "4 models, ten times the data", "large", "--pool", seeds=4, epochs=2)
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "miirjax", "--help"], stdout=subprocess.DEVNULL, check=True)
    print(f"--help: {time.perf_counter() - started:.2f} s")


def cores(folder: Path) -> None:
    miirjax.simulate("rhythm", subjects=1, out=folder / "small")
    command = ("sweep", "small", "--set", "epochs=20", "--seeds")
    run(folder, *command, "1")
    # Taking turns keeps a slow minute of the machine from falling on one side alone.
    for _ in range(3):
        (one, _, one_run), (every, _, every_run) = (run(folder, *command, "8", cores=n) for n in (1, len(CORES)))
        print(
            f"{one:.0f} s on one core, {every:.0f} s on {len(CORES)}: {one / every:.2f}× for the command, "
            f"{one_run['total_s'] / every_run['total_s']:.2f}× without imports and drawing",
            flush=True,
        )


with tempfile.TemporaryDirectory() as scratch:
    {"growth": growth, "cores": cores}[parser.parse_args().measure](Path(scratch))
