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
parser.add_argument("--pairs", action="store_true", help="instead, one full-size subject's 144 pairs")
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


def scaling(folder: Path) -> None:
    for name, subjects in (("small", 1), ("large", 10)):
        miirjax.simulate("rhythm", subjects=subjects, out=folder / name)
    small = ("sweep", "small", "--set", "epochs=2", "--seeds")
    cases = {
        "4 models": ((*small, "4"), len(CORES)),
        "40 models": ((*small, "40"), len(CORES)),
        "40 models, one core": ((*small, "40"), 1),
        "4 models, ten times the data": (("sweep", "large", "--pool", "--set", "epochs=2", "--seeds", "4"), len(CORES)),
    }
    for label, (arguments, cores) in cases.items():
        # A smaller run of the same shapes fills the compilation cache.
        run(folder, *arguments[:-1], "1", cores=cores)
        seconds, megabytes, timings = run(folder, *arguments, cores=cores)
        print(f"{label}: {seconds:.1f} s, {megabytes:.0f} MB, {timings}", flush=True)
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "miirjax", "--help"], stdout=subprocess.DEVNULL, check=True)
    print(f"--help: {time.perf_counter() - started:.2f} s")


def pairs(folder: Path) -> None:
    miirjax.simulate("rhythm", subjects=6, out=folder / "study")
    seconds, megabytes, _ = run(folder, "cross-trial", "study", "--where", "subject=S06", "--set", "epochs=3")
    print(f"144 pairs of J, 13 channels, 32 s, 3 epochs, frame hop 1: {seconds:.0f} s, {megabytes:.0f} MB")


with tempfile.TemporaryDirectory() as scratch:
    (pairs if parser.parse_args().pairs else scaling)(Path(scratch))
