"""Run `ssep` and `isc` on NMED-T simulated at full size, and report what they find and their peak memory.

The simulation has songs of five minutes, and takes 3.8 GB of disk, or 11 GB with the study's own MAT files.
It is kept in FOLDER and reused.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import miirjax

SSEP_LIMIT_GB = 3.0
ISC_LIMIT_GB = 4.0


def peak_gb(*arguments: object) -> float:
    """Run a command in a process of its own; mapped files count towards its resident memory."""
    process = subprocess.Popen([sys.executable, "-m", "miirjax", *map(str, arguments)])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"miirjax {arguments[0]} failed.")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the simulated data go")
    parser.add_argument("--native", action="store_true", help="simulate the study's MAT files, not a trials folder")
    options = parser.parse_args()
    if not options.folder.exists():
        peak_gb("simulate", "nmedt", "--set", "duration_s=300", "--out", options.folder, *["--native"] * options.native)
    with tempfile.TemporaryDirectory() as run:
        used_gb = peak_gb("ssep", options.folder, "--out", run)
        found = miirjax.load_run(run).tables["tempi"]["found"]
    print(f"Simulated NMED-T: {found.sum()} of {len(found)} tempi found, with a peak of {used_gb:.2f} GB.")
    with tempfile.TemporaryDirectory() as run:
        isc_gb = peak_gb("isc", options.folder, "--out", run)
        (verdict,) = miirjax.load_run(run).verdicts
    print(f"{verdict.claim}, with a peak of {isc_gb:.2f} GB.")
    if not found.all() or used_gb >= SSEP_LIMIT_GB:
        raise SystemExit(f"The target is every tempo in under {SSEP_LIMIT_GB:g} GB.")
    if verdict.standing != "shown" or isc_gb >= ISC_LIMIT_GB:
        raise SystemExit(f"The target is a correlation in under {ISC_LIMIT_GB:g} GB.")


if __name__ == "__main__":
    main()
