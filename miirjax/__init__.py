"""Decode music and rhythm from EEG with JAX.

The names in `__all__` are the public interface. Every module below this one is private.
"""

import importlib as _importlib
import typing as _typing

from miirjax.cores import claim_cpu_cores as _claim_cpu_cores
from miirjax.errors import DataWarning, InputError

if _typing.TYPE_CHECKING:
    pass

__version__ = "0.1.0"

# Imported on first use, so that `miirjax --help` loads neither JAX nor MNE.
_HOMES = {
    "Finding": "evaluation.findings",
    "Result": "runs.result",
    "Stimulus": "trials",
    "Trials": "trials",
    "audit": "protocols.audit",
    "bench": "protocols.bench",
    "components": "protocols.components",
    "connect": "training.hosts",
    "cross_trial": "protocols.sweep",
    "decode": "protocols.decode",
    "demo": "protocols.demo",
    "download": "datasets.download",
    "erp": "protocols.erp",
    "info": "protocols.info",
    "load": "datasets.load",
    "load_run": "runs.result",
    "predict": "protocols.predict",
    "prepare": "protocols.prepare",
    "reconstruct": "protocols.reconstruct",
    "retrieve": "protocols.retrieve",
    "simulate": "datasets.simulate",
    "ssep": "protocols.ssep",
    "sweep": "protocols.sweep",
    "tapping": "protocols.tapping",
    "tempo": "protocols.tempo",
}
__all__ = ["DataWarning", "InputError"]


def __getattr__(name: str) -> _typing.Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'miirjax' has no attribute {name!r}")
    return getattr(_importlib.import_module(f"miirjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)


_claim_cpu_cores()
