"""Check this machine against the CPU, and then time it."""

import dataclasses
from collections.abc import Sequence

import jax
import pandas as pd

from miirjax.commands.bench.pairs import time_pairs
from miirjax.errors import require_choice
from miirjax.machine.agreement import compare_kinds, cpu_device, rounds_products
from miirjax.machine.speed import MATRIX_SIZE, matrix_product_gflops, measure_fits
from miirjax.methods.frames.configurations import configuration
from miirjax.methods.frames.workload import workload
from miirjax.options import BenchOptions, command
from miirjax.progress import say, tracked
from miirjax.report import bench as report
from miirjax.runs.result import Result
from miirjax.runs.run import Run, execute
from miirjax.settings import RECIPES, override
from miirjax.training.fleet import Fleet


@command(BenchOptions)
def bench(options: BenchOptions) -> Result:
    """Compare a short fit of each kind of method with the CPU's, then time the 144 pairs and each model's training."""
    require_choice("recipe", options.recipe, RECIPES)
    skipped = _names(options.skip or [])
    for part in skipped:
        require_choice("part to skip", part, ("check", "pairs"))
    names = _names(options.model)
    changes = {"epochs": 2, **(options.settings or {})}
    chosen = {name: override(configuration(name, options.recipe), changes) for name in names}
    loads = {name: workload(settings) for name, settings in chosen.items()}
    counts = sorted(set(options.devices or (1, jax.device_count())))
    widths = sorted(set(options.in_flight or ((1, 4) if jax.default_backend() == "cpu" else (16, 256))))
    cases = [(name, Fleet(None, width, count)) for name in names for count in counts for width in widths]
    cpu = None if "check" in skipped else cpu_device()

    def work(_: Run) -> Result:
        sentences = []
        tables = []
        findings = []
        if cpu is None:
            sentences.append("Whether this machine computes rightly was not checked.")
        else:
            comparisons = compare_kinds(max(counts), cpu)
            accelerator = jax.local_devices()[0].device_kind if rounds_products() else None
            verdict = report.verdict(comparisons, accelerator)
            say(verdict)
            sentences.append(verdict)
            tables.append(report.agreement_table(comparisons, accelerator))
            findings += report.findings(comparisons)
        if "pairs" not in skipped:
            pairs = time_pairs(max(counts))
            sentences.append(report.pairs_sentence(pairs))
            tables.append(report.pairs_table(pairs))

        peak = matrix_product_gflops()
        sentences.append(f"A {MATRIX_SIZE}×{MATRIX_SIZE} float32 matrix product reaches {peak:.0f} GFLOP/s here.")
        rows = [{"model": name} | measure_fits(loads[name], fleet) for name, fleet in tracked(cases, "Measuring")]
        speeds = pd.DataFrame(rows).assign(of_matrix_product_pct=lambda t: 100 * t["GFLOP_per_s"] / peak)
        return Result(
            "This machine's results and speed",
            summary=" ".join(sentences),
            tables=[*tables, report.speed_table(speeds)],
            charts=[report.speed_chart(speeds)],
            findings=findings,
            record={"matrix_product_gflops": peak},
        )

    arguments = dataclasses.replace(options, model=names, devices=counts, in_flight=widths).recorded()
    resolved = {name: vars(one) for name, one in chosen.items()}
    return execute(work, command="bench", arguments=arguments, settings=resolved, data={}, out=options.out)


def _names(given: str | Sequence[str]) -> list[str]:
    return given.split(",") if isinstance(given, str) else list(given)
