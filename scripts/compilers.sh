#!/usr/bin/env bash
# Make an environment with miirjax and the TPU's and the GPU's compilers, for scripts/compile_for.py alone.
# Run nothing else in it: with these packages, JAX looks for the hardware, and on the network, at every start.
set -euo pipefail
cd "$(dirname "$0")/.."
venv="${1:-.compilers}"
[ -x "$venv/bin/pip" ] || python3 -m venv "$venv"
"$venv/bin/pip" install --quiet --editable ".[tpu]" "jax[cuda13-local]" nvidia-cuda-nvcc nvidia-nvvm
