"""Containers, SLURM's GPUs and the compilation cache, on imitations."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from jax._src import distributed

import miirjax
from miirjax import cores
from miirjax.linear import svm
from miirjax.training import cache

V2, V1 = "0::/job/step\n", "4:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc\n0::/\n"


@pytest.fixture
def container(tmp_path, monkeypatch):
    """A node of 64 cores, with the given files of control groups."""

    def build(membership, files):
        for name, text in {"../../../proc/self/cgroup": membership, **files}.items():
            path = (tmp_path / "sys/fs/cgroup" / name).resolve()
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)

    monkeypatch.setattr(cores, "_ROOT", tmp_path, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    return build


@pytest.mark.parametrize(
    ("membership", "files", "count"),
    [
        ("0::/\n", {"cpu.max": "200000 100000"}, 2),
        (V2, {"job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}, 3),
        (V1, {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"}, 1),
        (V1, {"cpu,cpuacct/cpu.cfs_quota_us": "-1", "cpu,cpuacct/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_share_of_the_cores_is_kept(container, membership, files, count):
    container(membership, files)
    assert cores.usable_cores() == count


@pytest.mark.parametrize(
    ("membership", "limit", "usage", "stat"),
    [
        (V2, "job/memory.max", "job/memory.current", {"job/memory.stat": "anon 500\ninactive_file 200\n"}),
        (
            V1,
            "memory/memory.limit_in_bytes",
            "memory/memory.usage_in_bytes",
            {"memory/memory.stat": "total_active_file 200"},
        ),
    ],
)
def test_free_memory_is_within_the_limit_and_counts_the_file_cache(container, membership, limit, usage, stat):
    container(membership, {limit: "1000", usage: "700"} | stat)
    assert cores.free_memory_bytes() == 500
    container(membership, {limit: "max"})
    assert cores.free_memory_bytes() > 10**6


@pytest.mark.parametrize(
    ("variables", "gpus"),
    [
        ({"CUDA_VISIBLE_DEVICES": "0", "SLURM_GPUS_PER_TASK": "1"}, "all"),
        ({"CUDA_VISIBLE_DEVICES": "2,3", "SLURM_GPUS_PER_TASK": "a100:2"}, "all"),
        ({"CUDA_VISIBLE_DEVICES": "0,1,2,3", "SLURM_NODEID": "3", "SLURM_LOCALID": "0"}, "all"),
        ({"CUDA_VISIBLE_DEVICES": "0,1"}, "1"),
        ({"ROCR_VISIBLE_DEVICES": "4,5,6,7"}, "2,3"),
        ({"CUDA_VISIBLE_DEVICES": "0,1", "JAX_LOCAL_DEVICE_IDS": "0"}, "0"),
        ({}, "1"),
    ],
)
def test_a_slurm_task_takes_its_share_of_the_gpus(monkeypatch, variables, gpus):
    """JAX's own detection runs, up to where it would open a connection."""

    def stop(*_, **__):
        raise RuntimeError("No connection is made.")

    step = {"JOB_ID": 1, "STEP_NODELIST": "127.0.0.1", "NTASKS": 7, "PROCID": 1, "LOCALID": 1, "NODEID": 0}
    step = {f"SLURM_{name}": str(value) for name, value in (step | {"STEP_TASKS_PER_NODE": "2(x3),1"}).items()}
    chosen = {"jax_cuda_visible_devices": "all"}
    monkeypatch.setattr(os, "environ", step | variables)
    monkeypatch.setattr(distributed, "global_state", distributed.State())
    monkeypatch.setattr(distributed.xla_bridge, "backends_are_initialized", lambda: False)
    monkeypatch.setattr(distributed._jax, "get_distributed_runtime_client", stop)
    monkeypatch.setattr(distributed.config, "update", chosen.__setitem__)
    with pytest.raises(miirjax.InputError, match="No connection is made"):
        miirjax.connect("127.0.0.1:7700")
    assert chosen["jax_cuda_visible_devices"] == gpus


def test_the_svms_step_size_asks_for_full_precision():
    lines = jax.jit(svm._largest_eigenvalue).lower(np.eye(3, dtype="f4")).as_text().splitlines()
    assert {"HIGHEST" in line for line in lines if "dot_general" in line} == {True}


def test_the_cache_drops_what_was_used_longest_ago(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 250)
    for used, name in enumerate(["mine.txt", "c-cache", "a-cache", "b-cache"]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (used, used))
    cache._trim(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a-cache", "b-cache", "mine.txt"]


def python(code, **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")} | variables
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines(), done.stderr


CUT_CACHE = """
import pathlib, sys, jax, numpy as np, platformdirs
from miirjax.training import cache
platformdirs.user_cache_path = lambda _: pathlib.Path(r"{}")
cache._MOST_BYTES = 10
cache.use_compilation_cache()
for cut in (True, False, False):
    jax.clear_caches()
    jax.jit(lambda x: x + 1)(np.ones(2))
    print(cache.compilation_tally()["programs_cached"])
    for entry in pathlib.Path(jax.config.jax_compilation_cache_dir).glob("*-cache") if cut else ():
        entry.write_bytes(entry.read_bytes()[:50])
"""


@pytest.mark.slow
def test_the_cache_is_trimmed_at_the_start_and_replaces_an_entry_that_was_cut_short(tmp_path):
    (old := tmp_path / "compiled" / "old-cache").parent.mkdir()
    old.write_bytes(bytes(100))
    assert python(CUT_CACHE.format(tmp_path)) == (["0", "0", "1"], "")
    assert not old.exists()


SHORT_OF_MEMORY = """
import resource, time, jax, jax.numpy as jnp, numpy as np, psutil
from miirjax.training import fleet, rounds

def fit(_, number):
    return jax.lax.fori_loop(0, 2 + number // 8, lambda i, a: a.at[i].add(number), jnp.zeros(2**26, "i4"))[number % 2]

def squeezed(arrays, to_host=rounds.hosts.to_host):
    rounds.hosts.to_host, arrays = to_host, to_host(arrays)
    # Wait until the round's gigabyte is given back. Then there is room for two models, but not for four.
    for _ in range(3000):
        if all(area.size < 2**30 for area in psutil.Process().memory_maps(grouped=False)):
            break
        time.sleep(0.01)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 900 * 2**20, resource.RLIM_INFINITY))
    return arrays

rounds.hosts.to_host = squeezed
print(fleet.Fleet(in_flight=4, devices=1).map(fit, (), np.arange(8, dtype="i4"), stage="a", label="Sums").tolist())
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_memory_that_really_runs_out_after_the_first_round_halves_the_models_in_flight():
    printed, said = python(SHORT_OF_MEMORY, MALLOC_ARENA_MAX="1")
    assert "out of memory with 4 models in flight; going on with 2" in said
    assert printed == [str(list(range(8)))]
