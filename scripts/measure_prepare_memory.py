"""Peak memory of `miirjax prepare` on one simulated OpenMIIR recording of full size: 80 minutes, 69 channels.

Usage: python scripts/measure_prepare_memory.py [--quick]

It fits ICA, the costlier choice. It needs 2 GB of temporary disk space, and Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import mne

LIMIT_GB = 6.0
QUICK = ["--set", "blocks=1", "--set", "stimuli=2-24", "--set", "sfreq=128"]


def peak_gb(*arguments: object) -> float:
    """Run a command in a process of its own, and return its largest resident size."""
    process = subprocess.Popen([sys.executable, "-m", "miirjax", *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"miirjax {arguments[0]} failed.")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short recording, to check that the script runs")
    size = QUICK if parser.parse_args().quick else []
    with tempfile.TemporaryDirectory() as scratch:
        study = Path(scratch, "study")
        peak_gb("simulate", "openmiir", "--native", "--subjects", 1, *size, "--out", study)
        raw = mne.io.read_raw_fif(study / "eeg/mne/P01-raw.fif", verbose="error")
        used_gb = peak_gb("prepare", study, "--ica", "--out", Path(scratch, "trials"))
    print(f"Simulated recording of {raw.times[-1] / 60:.1f} minutes and {len(raw.ch_names)} channels")
    print(f"Peak resident memory of prepare: {used_gb:.2f} GB (limit {LIMIT_GB:g})")
    sys.exit(used_gb >= LIMIT_GB)


if __name__ == "__main__":
    main()
