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
import numpy as np
from miirjax import evaluation, linear, methods, training

def fit(key, signals, labels, inner):
    return linear.fit_ridge(signals, signals[:, :1], 64, lags_s=(0, 0.1), penalty=np.logspace(-2, 2, 8))

signals = np.random.default_rng(0).standard_normal((8, 16, 200))
folds = [evaluation.Fold("S", str(number), np.arange(8), np.arange(0)) for number in range(200)]
training.fit_folds(methods.Method(fit, None), signals, np.arange(8) % 2, folds)
"""


@pytest.mark.slow
def test_stacks_of_matrices_on_every_core_do_not_hang():
    subprocess.run([sys.executable, "-c", EVERY_CORE_DECOMPOSES], check=True, timeout=120)
