"""Compile one program, and sum up what the compiler says of it."""

import dataclasses
import time

from jax.sharding import Mesh

from accelerators import reading
from accelerators.programs import Program
from accelerators.reading import Cost, Operation
from miirjax.training.rounds import trace_round


@dataclasses.dataclass(frozen=True)
class Summary:
    """Memory and costs are those of one device.

    Attributes:
        compile_s: Processor seconds, on all cores together.
        step: One training step, of the costliest kind. None if nothing is trained by gradients.
        repeated: Serial loops that run again and again, as in a step of training or scoring.
        once: Serial loops that run once a fit.
    """

    compile_s: float
    memory_bytes: int
    step: Cost | None
    repeated: list[Operation]
    once: list[Operation]
    text: str


def summarise(program: Program, width: int, mesh: Mesh, one_step: bool = False) -> Summary:
    """`one_step` says that the whole program is a training step."""
    lowered = trace_round(program.fit_one, program.shared, program.job, width, mesh).lower()
    started = time.process_time()
    compiled = lowered.compile()
    compile_s = time.process_time() - started
    memory = compiled.memory_analysis()
    text = compiled.as_text()
    operations = reading.read_program(text)
    steps = [reading.cost(loop.inside) for loop in reading.training_steps(operations)]
    if one_step:
        steps = [reading.cost(operations)]
    serial = reading.serial_loops(operations)
    outermost = {operation.name for operation in operations}
    return Summary(
        compile_s=compile_s,
        memory_bytes=memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes,
        step=max(steps, key=lambda step: (step.cycles, step.kernels), default=None),
        repeated=[loop for loop in serial if loop.name not in outermost],
        once=[loop for loop in serial if loop.name in outermost],
        text=text,
    )


def describe_loops(loops: list[Operation]) -> str:
    return ", ".join(f"{loop.stands_for or 'reshape'} × {loop.turns or '?'}" for loop in loops) or "none"
