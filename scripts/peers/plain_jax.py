"""The obvious JAX program: `vmap` over `lax.conv`, `reduce_window` and `jax.random`."""

import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

_MODELS, _STEPS = 4, 10


def _scores(params: dict, values: jax.Array, key: jax.Array, settings: dict[str, Any]) -> jax.Array:
    dense = settings["network"] == "autoencoder"
    values = values * jax.random.bernoulli(key, 1 - settings["input_dropout"], values.shape)
    for depth, pool in enumerate(settings["hidden"] if dense else settings["pools"], 1):
        kernel, bias = params[f"kernel{depth}"], params[f"bias{depth}"]
        if dense:
            values = jax.nn.relu(values.reshape(len(values), -1) @ kernel + bias)
        else:
            values = jax.lax.conv_general_dilated(
                values, kernel, (1,), "VALID", dimension_numbers=("NWC", "WIO", "NWC")
            )
            values = jax.lax.reduce_window(
                jax.nn.relu(values + bias), -np.inf, jax.lax.max, (1, pool, 1), (1, 1, 1), "VALID"
            )
        keep = 1 - settings["dropout"]
        values = values * jax.random.bernoulli(jax.random.fold_in(key, depth), keep, values.shape) / keep
    return values.reshape(len(values), -1) @ params["output_kernel"].reshape(-1, 2) + params["output_bias"]


def measure(settings: dict[str, Any], params: dict, steps: np.ndarray) -> tuple[float, float]:
    """Frames a second (the best of three), and the seconds spent compiling."""
    optimizer, size = optax.sgd(settings["learning_rate"], settings["momentum"]), settings["batch_size"]
    signs = 2 * jnp.eye(2)[jnp.arange(size) % 2] - 1

    def step(params: dict, state: Any, key: jax.Array, steps: jax.Array) -> tuple:
        key, batch_key, dropout_key = jax.random.split(key, 3)
        starts = jax.random.randint(batch_key, (size, 1), 0, len(steps) - settings["frame"])
        frames = steps[starts + jnp.arange(settings["frame"])]

        def loss(params: dict) -> jax.Array:
            return jnp.square(jax.nn.relu(1 - signs * _scores(params, frames, dropout_key, settings))).sum(-1).mean()

        changes, state = optimizer.update(jax.grad(loss)(params), state)
        return optax.apply_updates(params, changes), state, key

    carry = jax.tree.map(lambda a: jnp.stack([a] * _MODELS), (params, optimizer.init(params)))
    carry, shared = (*carry, jax.random.split(jax.random.key(0), _MODELS)), jnp.asarray(steps)
    started = time.perf_counter()
    compiled = jax.jit(jax.vmap(step, (0, 0, 0, None))).lower(*carry, shared).compile()
    compile_s, times = time.perf_counter() - started, []
    for _ in range(3):
        started = time.perf_counter()
        for _ in range(_STEPS):
            carry = compiled(*carry, shared)
        jax.block_until_ready(carry)
        times.append(time.perf_counter() - started)
    return _MODELS * _STEPS * size / min(times), compile_s
