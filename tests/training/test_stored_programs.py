"""The command line's programs, found again by what they are made from."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from miirjax import ownership
from miirjax.training import cache, stored_programs
from miirjax.training.fleet import Fleet


@dataclasses.dataclass(frozen=True)
class Solve:
    ridge: float
    traces = []  # noqa: RUF012

    def __call__(self, matrix, job):
        self.traces.append(self.ridge)
        return {"solved": jnp.linalg.solve(matrix + self.ridge * jnp.eye(len(matrix)), job.values)}


class Job(NamedTuple):
    values: np.ndarray
    unused: np.float32


@pytest.fixture
def solve(tmp_path, monkeypatch):
    """Each call is like a new process. It returns whether the fit was traced, once its answer has been checked."""
    monkeypatch.setattr(ownership, "_claims", [True])
    monkeypatch.setattr(cache, "own_entry", lambda name: tmp_path / name())

    def call(ridge, size=3):
        monkeypatch.setattr(stored_programs, "_in_memory", {})
        jax.clear_caches()
        Solve.traces.clear()
        values = np.arange(size, dtype=np.float32)
        matrix = np.diag(1 + values)
        found = Fleet().map(Solve(ridge), matrix, [Job(values, np.float32(0))] * 3, stage="solve", label="Solving")
        np.testing.assert_allclose(found["solved"], [values / (1 + values + ridge)] * 3, rtol=1e-5)
        return bool(Solve.traces)

    return call


@pytest.mark.skipif(not stored_programs._KNOWN_RUNTIME, reason="this release of JAX takes the ordinary way")
def test_a_program_is_traced_again_only_if_it_differs_or_is_damaged(solve, tmp_path):
    assert [solve(1.0), solve(1.0), solve(2.0), solve(1.0, size=4), solve(2.0)] == [True, False, True, True, False]
    for entry in tmp_path.iterdir():
        entry.write_bytes(entry.read_bytes()[:-9] + bytes(9))
    # Now JAX's own cache has the program, and it is noted again from there.
    assert [solve(1.0), solve(1.0)] == [True, False]
    for entry in tmp_path.iterdir():
        entry.write_text(entry.read_text(errors="ignore").replace('"key": "', '"key": "trimmed'))
    assert solve(1.0)


def test_nothing_is_stored_for_a_script_or_for_a_closure(monkeypatch):
    assert stored_programs.entry_for(Solve(1.0)) is None
    monkeypatch.setattr(cache, "own_entry", lambda name: name())
    assert stored_programs.entry_for(lambda: monkeypatch) is None
