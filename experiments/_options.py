"""The command line and the output that every experiment shares."""

import argparse
import sys
from pathlib import Path

import pandas as pd

import miirjax


def parse(description: str | None) -> tuple[Path | None, bool, Path]:
    """The real data's path or None, whether to run quickly, and the output folder."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", nargs="?", type=Path, help="the real data; simulated data are used without it")
    parser.add_argument("--quick", action="store_true", help="a small run; its simulation has a strong effect")
    parser.add_argument("--out", type=Path, help="the output folder; by default one under runs/")
    options = parser.parse_args()
    if options.data is None:
        print("No DATA given: using simulated data. The results do not reproduce the study.")
    name = Path(sys.argv[0]).stem + "-simulated" * (options.data is None) + "-quick" * options.quick
    return options.data, options.quick, options.out or Path("runs") / name


def show(result: miirjax.Result) -> None:
    print(f"{result}\n\nReport: {result.folder}/report.html")


def compare(table: pd.DataFrame, trials: miirjax.Trials, study: str, quick: bool, out: Path) -> None:
    """Print our figures beside the published ones, and write them to table.csv. Each row says what it is."""
    if trials.simulated:
        status = "simulated: no reproduction"
    elif trials.provenance.get("dataset") != study:
        status = "other data: no reproduction"
    else:
        status = "quick run: no reproduction" if quick else "the study's recordings"
    shown = table.round(2).to_string(index=False, na_rep="–", float_format="{:g}".format)
    print(f"\nOurs ({status}) beside the published figures\n{shown}\n\nTable: {out / 'table.csv'}")
    table.assign(ours_is=status).to_csv(out / "table.csv", index=False)


def write_table(by_listener: pd.Series, trials: miirjax.Trials, out: Path, note: str) -> None:
    """Write accuracies, indexed by some conditions and `subject`, to accuracy.csv, and print their means."""
    conditions = [name for name in by_listener.index.names if name != "subject"]
    means = by_listener.astype(float).groupby(conditions).agg(["mean", "sem"]).round(1)
    source = "Simulated data" if trials.simulated else "Recorded data"
    print(f"\n{source}: accuracy in percent, with its standard error over listeners. {note}.\n{means}")
    by_listener.reset_index().assign(simulated=trials.simulated).to_csv(out / "accuracy.csv", index=False)
    print(f"\nTable: {out / 'accuracy.csv'}")
