"""What `bench` says of a machine: whether it agrees with the CPU, and its speed."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from miirjax.errors import listing
from miirjax.evaluation.findings import Finding
from miirjax.report.content import Bars, Chart, Table

IN_FLIGHT = 4
# docs/scaling.md has the differences that these limits lie above.
FLOAT32_LIMIT = 0.01
ROUNDED_LIMIT = 0.2


class Comparison(NamedTuple):
    """How far one kind of method's fits lie from the CPU's, as a share of their size.

    Attributes:
        in_float32: With every matrix product in full float32.
        as_run: With the device's own precision, which runs use.
        error: Why the device could not fit it at all.
    """

    kind: str
    method: str
    in_float32: float
    as_run: float
    error: str = ""

    @property
    def right(self) -> bool:
        return self.in_float32 <= FLOAT32_LIMIT

    @property
    def agrees(self) -> bool:
        return self.right and self.as_run <= ROUNDED_LIMIT


class PairsTime(NamedTuple):
    devices: int
    models: int
    total_s: float
    compile_s: float


def verdict(comparisons: Sequence[Comparison], accelerator: str | None) -> str:
    """`accelerator` is the device's name, or None on a CPU."""
    if accelerator is None:
        subject = f"This CPU, fitting {IN_FLIGHT} models at once,"
        reference = "its own fits of one model at a time"
    else:
        subject = f"This {accelerator}"
        reference = "the CPU"
    differing = [one.method for one in comparisons if not one.agrees]
    if differing:
        return f"{subject} does NOT agree with {reference} on {_all_of(differing)}."
    agreement = f"{subject} agrees with {reference} on all {len(comparisons)} methods checked."
    return agreement if accelerator else f"{agreement} JAX uses no GPU or TPU here."


def _all_of(methods: Sequence[str]) -> str:
    return listing(methods, len(methods))


def findings(comparisons: Sequence[Comparison]) -> list[Finding]:
    remedy = "Run them with JAX_PLATFORMS=cpu and one model in flight, and report this with results.json."
    found = [
        Finding("device-fails", f"{one.method} could not be fitted: {one.error[:300]}", remedy)
        for one in comparisons
        if one.error
    ]
    if wrong := [one.method for one in comparisons if not one.right and not one.error]:
        evidence = f"The fits of {_all_of(wrong)} differ even in full float32. Do not trust such fits on this device."
        found.append(Finding("device-disagrees", evidence, remedy))
    if rounded := [one.method for one in comparisons if one.right and not one.agrees]:
        evidence = f"The fits of {_all_of(rounded)} are right in full float32, but not at this device's own precision."
        found.append(Finding("device-precision", evidence, "Set JAX_DEFAULT_MATMUL_PRECISION=highest for your runs."))
    return found


def agreement_table(comparisons: Sequence[Comparison], accelerator: str | None) -> Table:
    frame = pd.DataFrame(
        {
            "kind": [one.kind for one in comparisons],
            "method": [one.method for one in comparisons],
            "agrees": [one.agrees for one in comparisons],
            "difference_in_float32": [one.in_float32 for one in comparisons],
            "difference_as_run": [one.as_run for one in comparisons],
        }
    )
    caption = (
        f"Short fits on made-up data, {IN_FLIGHT} at once on each device, against one at a time on the CPU. A "
        "difference is the worst model's, as a share of the size of its scores or of what it learned. In full float32 "
        f"it may be up to {FLOAT32_LIMIT:g}. "
    )
    if accelerator:
        caption += f"As runs compute, with TF32 or bfloat16 products, it may be up to {ROUNDED_LIMIT:g}."
    else:
        caption += "A CPU always runs in full float32, so the two columns are one measurement."
    return Table("agreement", "Agreement with the CPU", frame, caption, headline=True)


def pairs_sentence(pairs: PairsTime) -> str:
    return (
        f"The {pairs.models} pairs of one simulated full-size subject took {pairs.total_s:.0f} s, timed whole, of "
        f"which {pairs.compile_s:.0f} s went on compiling."
    )


def pairs_table(pairs: PairsTime) -> Table:
    caption = (
        "One whole run of cross-trial with model J and its defaults, on one simulated subject of the rhythm study at "
        "its real size. Nothing is worked out from a part. The total includes the spectra and compiling without the "
        "cache. Fits stop once they have learned, so a weaker response takes longer."
    )
    return Table("pairs", "The held-out pairs of one subject", pd.DataFrame([pairs]), caption, headline=True)


def speed_table(speeds: pd.DataFrame) -> Table:
    caption = (
        "Whole fits with validation, on random numbers; the best of three. Operations and memory (for each device, "
        "data included) are the compiler's counts."
    )
    return Table("speed", "Training speed", speeds, caption, headline=True)


def speed_chart(speeds: pd.DataFrame) -> Chart:
    return Chart("speed", "Training speed", [_panel(*item) for item in speeds.groupby("model", sort=False)])


def _panel(model: str, rows: pd.DataFrame) -> Bars:
    rates = rows.pivot(index="in_flight", columns="devices", values="frames_per_s") / 1e3
    return Bars(
        title=f"Model {model}",
        categories=[str(width) for width in rates.index],
        series={f"Devices: {count}": column for count, column in rates.items()},
        x_label="Models in flight on each device",
        y_label="Thousand frames a second",
    )
