"""What the text of a compiled program says about its kernels and loops."""

import collections
import dataclasses
import re
from collections.abc import Iterator

# These move no data and start no kernel.
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier", "after-all"}
_CONTROL = {"while", "conditional", "call"}
_HEADING = re.compile(r"(ENTRY )?%?([\w.\-]+) \(.*\{$")
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%?([\w.\-]+) = (.*?) ([a-z][a-z\-]*)\(")
_CALLED = re.compile(r"(?:body|to_apply|true_computation|false_computation)=%?([\w.\-]+)|branch_computations=\{(.*?)\}")
_MOVES = ("gather", "scatter", "dynamic_", "reshape", "transpose", "squeeze")
_GRADIENT = "transpose("


@dataclasses.dataclass(frozen=True)
class Operation:
    """One instruction. Loops and branches have the operations that they run.

    Attributes:
        origin: The path through JAX's functions and transformations that led to it.
        cycles: The TPU compiler's estimate, which it does not give for every operation.
        turns: For a loop, how often it runs, if the compiler knows.
    """

    name: str
    kind: str
    shape: str
    origin: str
    cycles: int | None
    turns: int | None
    inside: tuple["Operation", ...]

    @property
    def is_loop(self) -> bool:
        return self.kind == "while"

    @property
    def stands_for(self) -> str:
        """The JAX operation that it came from."""
        return self.origin.rpartition("/")[2]


@dataclasses.dataclass(frozen=True)
class Cost:
    """Of running some operations once. A loop of unknown length counts as one turn."""

    kernels: int
    cycles: int
    unestimated: int


def read_program(text: str) -> tuple[Operation, ...]:
    """The operations of the entry computation."""
    computations: dict[str, list[str]] = collections.defaultdict(list)
    current = entry = ""
    for line in text.splitlines():
        if heading := _HEADING.match(line):
            current = heading[2]
            entry = current if heading[1] else entry
        elif _INSTRUCTION.match(line):
            computations[current].append(line)
    return _operations(entry, computations)


def loops(operations: tuple[Operation, ...]) -> Iterator[Operation]:
    """Every loop, outer ones first."""
    for operation in operations:
        if operation.is_loop:
            yield operation
        yield from loops(operation.inside)


def serial_loops(operations: tuple[Operation, ...]) -> list[Operation]:
    """The loops that the compiler made of a gather, a scatter or a reshape: they take one model or example a turn."""
    return [loop for loop in loops(operations) if loop.stands_for.startswith(_MOVES) or not loop.origin]


def training_steps(operations: tuple[Operation, ...]) -> Iterator[Operation]:
    """The loops of which one turn works out a gradient."""
    for operation in operations:
        if operation.is_loop and any(_GRADIENT in inner.origin for inner in operation.inside):
            yield operation
        else:
            yield from training_steps(operation.inside)


def cost(operations: tuple[Operation, ...]) -> Cost:
    kernels = cycles = unestimated = 0
    for operation in operations:
        if operation.kind in _CONTROL:
            inner = cost(operation.inside)
            turns = operation.turns or 1
            kernels += turns * inner.kernels
            cycles += turns * inner.cycles
            unestimated += turns * inner.unestimated
        elif is_kernel(operation):
            kernels += 1
            cycles += operation.cycles or 0
            unestimated += operation.cycles is None
    return Cost(kernels, cycles, unestimated)


def is_kernel(operation: Operation) -> bool:
    """Work on single numbers, such as a loop's count, is none. Nor is a transfer that runs beside them."""
    scalar = re.match(r"\w+\[\]", operation.shape) is not None and operation.kind != "fusion"
    beside = operation.kind.endswith(("-start", "-done"))
    return operation.kind not in _FREE | _CONTROL and not beside and not scalar


def _operations(name: str, computations: dict[str, list[str]]) -> tuple[Operation, ...]:
    return tuple(_operation(line, computations) for line in computations[name])


def _operation(line: str, computations: dict[str, list[str]]) -> Operation:
    parts = _INSTRUCTION.match(line)
    assert parts is not None
    name, shape, kind = parts.groups()
    inside: tuple[Operation, ...] = ()
    if kind in _CONTROL:
        called = [name for found in _CALLED.findall(line) for name in re.findall(r"[\w.\-]+", " ".join(found))]
        inside = tuple(operation for name in called for operation in _operations(name, computations))
    cycles = _first(r'"estimated_cycles":"?(\d+)', line)
    return Operation(
        name=name,
        kind=kind,
        shape=shape,
        origin=_first(r'op_name="(.*?)"', line) or "",
        cycles=None if cycles is None else int(cycles),
        turns=_turns(line, computations) if kind == "while" else None,
        inside=inside,
    )


def _turns(line: str, computations: dict[str, list[str]]) -> int | None:
    """The GPU compiler states them. For a TPU they are the constant that the loop's count must stay below."""
    if known := _first(r'"known_trip_count":\{"n":"(\d+)"', line):
        return int(known)
    condition = computations[_first(r"condition=%?([\w.\-]+)", line) or ""]
    limits = [limit for part in condition if (limit := _first(r"s32\[\]\S* constant\((\d+)\)", part))]
    counts_up = "direction=LT" in condition[-1]
    return int(limits[0]) if counts_up and len(limits) == 1 else None


def _first(pattern: str, text: str) -> str | None:
    found = re.search(pattern, text)
    return found[1] if found else None
