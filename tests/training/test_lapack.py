import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from miirjax.training.fleet import Fleet
from miirjax.training.rounds import lanes, trace_round

MATRICES = np.random.default_rng(0).standard_normal((2, 3, 5, 5)).astype(np.float32)


def decomposed(_, matrices):
    """Stacks under a gradient, a loop, a branch and a linear solve."""
    definite = matrices @ matrices.mT + jnp.eye(5)
    return (
        jax.grad(lambda stack: jnp.linalg.solve(stack, matrices).sum())(definite),
        jax.lax.fori_loop(
            0, 2, lambda _, total: total + jnp.linalg.eigvalsh(definite + total.sum() / 99), matrices[:, 0]
        ),
        jax.lax.cond(matrices.sum() > 0, jnp.linalg.cholesky, jnp.negative, definite),
        jnp.linalg.svd(matrices, compute_uv=False),
        jnp.linalg.qr(matrices),
    )


def test_lapack_gets_one_matrix_at_a_time_and_the_results_stay():
    text = trace_round(decomposed, (), MATRICES[0], 2, lanes(1)[0]).lower().as_text()
    operands = re.findall(r"custom_call @lapack_.* : \(tensor<([\dx]*)xf32>", text)
    assert len(operands) >= 7 and set(operands) == {"5x5"}
    found = Fleet(in_flight=2, devices=1).map(decomposed, (), MATRICES, stage="", label="")
    wanted = jax.jit(jax.vmap(decomposed, (None, 0)))((), MATRICES)
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(wanted), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


EVERY_CORE_DECOMPOSES = """
import miirjax, jax, jax.numpy as jnp, numpy as np
from miirjax.training.fleet import Fleet

def fit(stack, shift):
    return jax.lax.fori_loop(0, 5, lambda _, s: jnp.linalg.eigvalsh(stack @ stack.mT + s).mean() / 99, shift)

stack = np.random.default_rng(0).standard_normal((8, 64, 64)).astype("f4")
for in_flight in (1, 2):
    Fleet(in_flight=in_flight).map(fit, stack, np.arange(8 * jax.device_count(), dtype="f4"), stage="", label="")
"""


@pytest.mark.slow
def test_stacks_of_matrices_on_every_core_do_not_hang():
    subprocess.run([sys.executable, "-c", EVERY_CORE_DECOMPOSES], check=True, timeout=120)
