"""The command line that every experiment shares."""

import argparse
import sys
from pathlib import Path

import miirjax


def parse(description: str | None) -> tuple[Path | None, bool, Path]:
    """The real data's path or None, whether to run quickly, and the output folder."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", nargs="?", type=Path, help="the real data; simulated data are used without it")
    parser.add_argument("--quick", action="store_true", help="a small run that only shows the script works")
    parser.add_argument("--out", type=Path, help="the output folder; by default one under runs/")
    options = parser.parse_args()
    if options.data is None:
        print("No DATA given: using simulated data. The results do not reproduce the study.")
    name = Path(sys.argv[0]).stem + "-simulated" * (options.data is None) + "-quick" * options.quick
    return options.data, options.quick, options.out or Path("runs") / name


def show(result: miirjax.Result) -> None:
    print(f"{result}\n\nReport: {result.folder}/report.html")
