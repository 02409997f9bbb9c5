"""What can be shown without a GPU or TPU: the programs lower for both, and never leave the device."""

import dataclasses

import jax
import numpy as np
import pytest

from miirjax.commands.bench import workload
from miirjax.methods.frames.configurations import configuration
from miirjax.methods.frames.pretraining import Pretraining
from miirjax.platforms import tuned_for


def lowered(program, steps, job):
    jobs = jax.tree.map(lambda a: np.stack([a] * 3), job)
    exported = jax.export.export(jax.jit(jax.vmap(program, (None, 0))), platforms=("cuda", "tpu"))(steps, jobs)
    text = exported.mlir_module()
    assert exported.platforms == ("cuda", "tpu")
    assert not any(word in text for word in ("callback", "infeed", "outfeed", "stablehlo.send", "stablehlo.recv"))
    return text


@pytest.mark.parametrize(("name", "recipe", "output"), [("B", "default", "softmax"), ("J", "published", "hinge")])
def test_whole_fits_lower(name, recipe, output):
    load = workload(dataclasses.replace(configuration(name, recipe), output=output), sequences=2)
    assert "stablehlo.while" in lowered(load.program, load.steps, load.job)


def test_fourier_convolutions_lower_and_ask_for_full_precision():
    load = workload(configuration("H", "default"), sequences=2)
    assert "HIGHEST" in lowered(load.program, load.steps, load.job)


def test_pretraining_lowers():
    load = workload(configuration("C", "default"), sequences=2)
    program = Pretraining(load.program.settings, load.program.capacity)
    assert "stablehlo.while" in lowered(program, load.steps, (load.job.key, load.job.train))


@pytest.mark.parametrize(
    ("name", "changes", "platform"),
    [
        ("J", {"frame": 20}, "tpu"),
        ("G", {"frame": 40, "widths": (5, 12), "output": "softmax"}, "tpu"),
        ("C", {"frame": 40}, "tpu"),
    ],
)
def test_an_accelerators_whole_fit_is_the_cpus(name, changes, platform):
    settings = dataclasses.replace(configuration(name, "default"), epochs=2, **changes)
    load = workload(settings, sequences=3, sequence_s=6)
    with tuned_for(platform):
        found = jax.jit(load.program)(load.steps, load.job)
    wanted = jax.jit(load.program)(load.steps, load.job)
    assert wanted.fit.best_epoch > 0
    jax.tree.map(lambda one, other: np.testing.assert_allclose(one, other, rtol=1e-3, atol=1e-4), found, wanted)
