"""Devices that can be compiled for, but do not exist."""

import importlib.util

import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh

from accelerators.offline import give_up, require_offline

NAMES = {"tpu": "TPU v5e", "gpu": "A100"}
MEMORY_BYTES = {"tpu": 16 * 2**30, "gpu": 42298834944}

_PACKAGES = {"tpu": "libtpu", "gpu": "jax_cuda13_plugin"}
_A100 = f"""
platform_name: "CUDA"
device_description_str: "A100 40 GB"
gpu_device_info {{
  cuda_compute_capability {{ major: 8 }}
  core_count: 108
  fpus_per_core: 64
  clock_rate_ghz: 1.41
  threads_per_warp: 32
  threads_per_block_limit: 1024
  threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647
  block_dim_limit_y: 65535
  block_dim_limit_z: 65535
  memory_bandwidth: 1555200000000
  l2_cache_size: 41943040
  device_memory_size: {MEMORY_BYTES["gpu"]}
  shared_memory_per_block: 49152
  shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936
  registers_per_core_limit: 65536
  registers_per_block_limit: 65536
}}
"""


def mesh_of(target: str, count: int) -> Mesh:
    """`count` of a host's four devices."""
    require_offline()
    if importlib.util.find_spec(_PACKAGES[target]) is None:
        give_up(f"{_PACKAGES[target]} is not installed. `bash scripts/compilers.sh` makes an environment that has it.")
    if target == "tpu":
        host = topologies.get_topology_desc("v5e:2x2", platform="tpu")
    else:
        host = topologies.get_topology_desc(platform="cuda", target_config=_A100, topology="1x1x4")
    return Mesh(np.array(host.devices[:count]), ("model",))
