"""Compile the commands' programs for a TPU v5e or an A100, with the real compilers and without the hardware.

Every figure is a compiler's output; nothing is run. Use the environment that `scripts/compilers.sh` makes. The script
starts itself again without a network, and ends with status 77 if it cannot. It ends with status 1 if a program does not
compile or has a serial loop in a step.
"""

from accelerators.offline import go_offline

go_offline()

import argparse
import sys
from pathlib import Path

import jax
import numpy as np
from accelerators import programs, targets, textbook
from accelerators.programs import Program
from accelerators.summary import Summary, describe_loops, summarise

from miirjax.errors import listing

COLUMNS = (
    "Program",
    "Devices",
    "Models each",
    "Compile (s)",
    "Memory (MB)",
    "Kernels a step",
    "Cycles a step",
    "Kernels not estimated",
    "Serial loops in steps",
    "Serial loops once a fit",
)


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def report(name: str, summary: Summary, n_devices: int, width: int, target: str) -> None:
    step = summary.step
    estimated = step is not None and target == "tpu"
    too_large = summary.memory_bytes > targets.MEMORY_BYTES[target]
    print_row(
        name,
        n_devices,
        width,
        f"{summary.compile_s:.0f}",
        f"{summary.memory_bytes / 1e6:,.0f}" + (" (too much)" if too_large else ""),
        step.kernels if step else "",
        f"{step.cycles:,}" if step and estimated else "",
        step.unestimated if step and estimated else "",
        describe_loops(summary.repeated),
        describe_loops(summary.once),
    )


def compare_with_textbook(name: str, ours: Summary, width: int, target: str) -> None:
    step = textbook.STEPS[name]
    theirs = summarise(Program("", step, (), step.job(), width), width, targets.mesh_of(target, 1), one_step=True)
    report(f"{name}, textbook step", theirs, 1, width, target)
    assert ours.step is not None and theirs.step is not None
    ratios = [""] * len(COLUMNS)
    ratios[0] = f"{name} over textbook"
    ratios[COLUMNS.index("Compile (s)")] = f"{ours.compile_s / theirs.compile_s:.2f}"
    if theirs.step.cycles:
        ratios[COLUMNS.index("Cycles a step")] = f"{ours.step.cycles / theirs.step.cycles:.3f}"
    print_row(*ratios)


def check(name: str, program: Program, n_devices: int, options: argparse.Namespace) -> bool:
    """Whether the program compiles, with no serial loop in a step."""
    label = name if programs.CALLS[name].n_stages == 1 else f"{name} ({program.stage})"
    width = -(-min(program.n_models, options.most_models) // n_devices)
    try:
        summary = summarise(program, width, targets.mesh_of(options.target, n_devices))
    except (jax.errors.JaxRuntimeError, NotImplementedError) as error:
        print_row(label, n_devices, width, f"does not compile: {str(error).splitlines()[0][:300]}")
        return False
    report(label, summary, n_devices, width, options.target)
    if options.text:
        options.text.mkdir(parents=True, exist_ok=True)
        (options.text / f"{options.target}-{name}-{program.stage}-{n_devices}.txt").write_text(summary.text)
    if n_devices == 1 and name in textbook.STEPS and options.textbook:
        compare_with_textbook(name, summary, width, options.target)
    return not summary.repeated


def require_planted_loop_found() -> None:
    """The search for serial loops reads the compiler's text, which may change. So it must find one that is known."""

    def windows_in_a_loop(signal: jax.Array, starts: jax.Array) -> jax.Array:
        cut = jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(signal, start, 1000))
        return jax.lax.map(lambda batch: cut(batch).sum(axis=0), starts)

    planted = Program("", windows_in_a_loop, np.zeros(10**5, np.float32), np.zeros((3, 20), np.int32), 8)
    if not summarise(planted, planted.n_models, targets.mesh_of("tpu", 1)).repeated:
        sys.exit("A serial loop that was planted was not found, so this check no longer reads the compiler's text.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=targets.NAMES)
    parser.add_argument("programs", nargs="*", metavar="PROGRAM", help=f"By default all: {', '.join(programs.CALLS)}.")
    parser.add_argument("--devices", type=int, nargs="+", choices=(1, 4), default=[1, 4])
    parser.add_argument("--most-models", type=int, default=144, help="Take no more of a stage's models in a round.")
    parser.add_argument("--textbook", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--text", type=Path, help="A folder for the compiled programs, to profile them.")
    options = parser.parse_args()
    if unknown := set(options.programs) - set(programs.CALLS):
        parser.error(f"There is no program {listing(sorted(unknown))}. Choose from {', '.join(programs.CALLS)}.")
    targets.mesh_of(options.target, 1)
    jax.config.update("jax_enable_compilation_cache", False)
    if options.target == "tpu":
        require_planted_loop_found()

    print(f"The compiler's output for {targets.NAMES[options.target]}. Nothing here was run or timed on it.\n")
    print_row(*COLUMNS)
    print_row(*["---"] * len(COLUMNS))
    failed = []
    for name in options.programs or programs.CALLS:
        for program in programs.programs_of(programs.CALLS[name]):
            failed += [name for n_devices in options.devices if not check(name, program, n_devices, options)]
    if failed:
        sys.exit(f"Not compiled, or with a serial loop in a step: {', '.join(dict.fromkeys(failed))}.")


if __name__ == "__main__":
    main()
