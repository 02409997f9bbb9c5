"""The script that compiles for accelerators, as far as it can be tested without their compilers."""

import importlib
import sys
from pathlib import Path

import pytest

PROGRAM = """
%fetch (p: f32[8]) -> f32[8] {
  ROOT %copy.1 = f32[8]{0} copy(%p), backend_config={"estimated_cycles":"10"}
}
%below (p: s32[]) -> pred[] {
  %limit = s32[]{:T(128)} constant(2880)
  ROOT %less = pred[] compare(%p, %limit), direction=LT
}
%step (p: f32[8]) -> f32[8] {
  %while.2 = f32[8]{0} while(%p), condition=%below, body=%fetch, metadata={op_name="jit(f)/while/body/gather"}
  %sort.1 = f32[8]{0} sort(%p)
  ROOT %fusion.1 = f32[8]{0} fusion(%p), metadata={op_name="transpose(jvp())/mul"}, x={"estimated_cycles":"7"}
}
ENTRY %main (p: f32[8]) -> f32[8] {
  ROOT %while.1 = f32[8]{0} while(%p), condition=%below, body=%step, metadata={op_name="jit(f)/while"}
}
"""


@pytest.fixture
def part(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    return lambda name: importlib.import_module(f"accelerators.{name}")


def test_a_steps_cost_and_its_serial_loop_are_read(part):
    reading = part("reading")
    operations = reading.read_program(PROGRAM)
    assert [(loop.stands_for, loop.turns) for loop in reading.serial_loops(operations)] == [("gather", 2880)]
    (step,) = reading.training_steps(operations)
    assert reading.cost(step.inside) == reading.Cost(kernels=2882, cycles=28807, unestimated=1)


@pytest.mark.parametrize(
    ("unset", "interfaces", "reason"),
    [("TPU_SKIP_MDS_QUERY", ["lo"], "TPU_SKIP_MDS_QUERY"), (None, ["lo", "eth0"], "eth0")],
)
def test_no_compiler_is_loaded_without_the_variables_or_with_a_network(
    unset, interfaces, reason, part, monkeypatch, capsys
):
    offline = part("offline")
    monkeypatch.setattr(
        offline.os, "environ", {name: value for name, value in offline.VARIABLES.items() if name != unset}
    )
    monkeypatch.setattr(offline.socket, "if_nameindex", lambda: list(enumerate(interfaces)))
    with pytest.raises(SystemExit) as stop:
        part("targets").mesh_of("tpu", 1)
    assert stop.value.code == offline.CANNOT_RUN
    assert reason in capsys.readouterr().err
    assert "libtpu" not in sys.modules
