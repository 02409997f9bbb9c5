#!/usr/bin/env bash
# Install miirjax with its development tools into a virtual environment, then run the tests.
# Arguments go to pytest. VENV names another environment than .venv.
set -euo pipefail
cd "$(dirname "$0")/.."
venv="${VENV:-.venv}"
[ -x "$venv/bin/pip" ] || python3 -m venv "$venv"
"$venv/bin/pip" install --quiet --editable ".[dev]"
# Many tests start a process, which would otherwise compile the source again where Python may not write bytecode.
"$venv/bin/python" -m compileall -q miirjax
"$venv/bin/pytest" --numprocesses 2 --dist worksteal "$@"
