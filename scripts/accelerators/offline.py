"""Keep the TPU compiler off the network: unless told otherwise, it asks a cloud's metadata address about its host."""

import os
import shutil
import socket
import subprocess
import sys
from typing import NoReturn

CANNOT_RUN = 77
"""The exit status when this machine cannot do the check, as opposed to a check that fails."""

VARIABLES = {
    "JAX_PLATFORMS": "cpu",
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",
    "TPU_WORKER_HOSTNAMES": "localhost",
    "TPU_WORKER_ID": "0",
    "TPU_LOG_DIR": "disabled",
    "ALLOW_MULTIPLE_LIBTPU_LOAD": "1",
    "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1",
}
_RESTARTED = "MIIRJAX_RESTARTED_OFFLINE"


def go_offline() -> None:
    """Start this script again with the variables set and without a network. Call it before importing JAX."""
    if "jax" in sys.modules:
        give_up("JAX was imported before the offline variables were set.")
    if _RESTARTED not in os.environ:
        command = [*_without_network(), sys.executable, *sys.argv]
        os.execvpe(command[0], command, os.environ | VARIABLES | {_RESTARTED: "1"})
    require_offline()


def require_offline() -> None:
    wrong = [name for name, value in VARIABLES.items() if os.environ.get(name) != value]
    if wrong:
        give_up(f"The compilers are loaded only with their offline variables, and {', '.join(wrong)} is not as needed.")
    interfaces = [name for _, name in socket.if_nameindex() if name != "lo"]
    if interfaces:
        give_up(f"The compilers are loaded only without a network, and this process has {', '.join(interfaces)}.")


def give_up(reason: str) -> NoReturn:
    print(f"Nothing was compiled. {reason}", file=sys.stderr)
    sys.exit(CANNOT_RUN)


def _without_network() -> list[str]:
    """The start of a command that runs another in a network of its own. Users other than root need the second form."""
    if shutil.which("unshare") is None:
        give_up("The compilers are loaded only without a network, which needs Linux's unshare.")
    for command in (["unshare", "--net"], ["unshare", "--net", "--map-root-user"]):
        if subprocess.run([*command, "true"], capture_output=True, check=False).returncode == 0:
            return command
    give_up("The compilers are loaded only without a network, and this system does not permit unshare --net.")
