"""How far `bench`'s short fits move on a machine that is right, over several seeds, beside the limits that it allows.

An accelerator's products are imitated on the CPU: the operands of each that does not ask for full precision are
rounded to bfloat16, which is coarser than TF32.
"""

import argparse
import contextlib
from collections.abc import Iterator
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive, primitives

from miirjax.machine import agreement
from miirjax.methods.probes import KINDS
from miirjax.report.bench import FLOAT32_LIMIT, ROUNDED_LIMIT


def rounding(primitive: Primitive) -> Any:
    bind = primitive.bind

    def rounded_bind(*operands: Any, **parameters: Any) -> Any:
        exact = jax.lax.Precision.HIGHEST in jax.tree.leaves(parameters["precision"])
        if exact or not jnp.issubdtype(jnp.result_type(operands[0]), jnp.floating):
            return bind(*operands, **parameters)
        return bind(*(jax.lax.reduce_precision(operand, 8, 7) for operand in operands), **parameters)

    return mock.patch.object(primitive, "bind", rounded_bind)


@contextlib.contextmanager
def bfloat16_products() -> Iterator[None]:
    with (
        rounding(primitives.dot_general_p),
        rounding(primitives.conv_general_dilated_p),
        mock.patch.object(agreement, "rounds_products", lambda: True),
        # This keeps the rounded programs apart from the others in JAX's caches.
        jax.default_matmul_precision("bfloat16"),
    ):
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--method", default=",".join(kind.method for kind in KINDS))
    options = parser.parse_args()
    print(f"The limits are {FLOAT32_LIMIT} in float32 and {ROUNDED_LIMIT} as run. Seed 0 is bench's own.")
    for kind in KINDS:
        if kind.method not in options.method.split(","):
            continue
        with bfloat16_products():
            found = [agreement.compare(kind, 1, agreement.cpu_device(), seed) for seed in range(options.seeds)]
        print(f"{kind.method}: {sum(not one.agrees for one in found)} false alarms in {len(found)}")
        print("  float32: ", *(f"{one.in_float32:.1e}" for one in found))
        print("  bfloat16:", *(f"{one.as_run:.1e}" for one in found), flush=True)


if __name__ == "__main__":
    main()
