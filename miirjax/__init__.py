"""Decode music and rhythm from EEG with JAX.

The names in `__all__` are the public interface. Every module below this one is private.
"""

import importlib as _importlib
import typing as _typing

from miirjax.cores import claim_cpu_cores as _claim_cpu_cores
from miirjax.errors import DataWarning, InputError

if _typing.TYPE_CHECKING:
    from miirjax.commands.audit import audit
    from miirjax.commands.bench import bench
    from miirjax.commands.components import components
    from miirjax.commands.decode import decode
    from miirjax.commands.demo import demo
    from miirjax.commands.erp import erp
    from miirjax.commands.info import info
    from miirjax.commands.pipelines import load_run
    from miirjax.commands.predict import predict
    from miirjax.commands.prepare import prepare
    from miirjax.commands.reconstruct import reconstruct
    from miirjax.commands.retrieve import retrieve
    from miirjax.commands.ssep import ssep
    from miirjax.commands.sweep import cross_trial, sweep
    from miirjax.commands.tapping import tapping
    from miirjax.commands.tempo import tempo
    from miirjax.datasets.download import download
    from miirjax.datasets.load import load
    from miirjax.datasets.simulate import simulate
    from miirjax.estimators import (
        CorrelatedComponents,
        NetworkClassifier,
        PrincipalComponent,
        SimilarityEncoder,
        SupportVectorClassifier,
        TemplateClassifier,
    )
    from miirjax.evaluation.findings import Finding
    from miirjax.runs.result import Result
    from miirjax.training.hosts import connect
    from miirjax.trials import Stimulus, Trials

__version__ = "0.1.0"

# Imported on first use, so that `miirjax --help` loads neither JAX nor MNE.
_HOMES = {
    "CorrelatedComponents": "estimators",
    "Finding": "evaluation.findings",
    "NetworkClassifier": "estimators",
    "PrincipalComponent": "estimators",
    "Result": "runs.result",
    "SimilarityEncoder": "estimators",
    "Stimulus": "trials",
    "SupportVectorClassifier": "estimators",
    "TemplateClassifier": "estimators",
    "Trials": "trials",
    "audit": "commands.audit",
    "bench": "commands.bench",
    "components": "commands.components",
    "connect": "training.hosts",
    "cross_trial": "commands.sweep",
    "decode": "commands.decode",
    "demo": "commands.demo",
    "download": "datasets.download",
    "erp": "commands.erp",
    "info": "commands.info",
    "load": "datasets.load",
    "load_run": "commands.pipelines",
    "predict": "commands.predict",
    "prepare": "commands.prepare",
    "reconstruct": "commands.reconstruct",
    "retrieve": "commands.retrieve",
    "simulate": "datasets.simulate",
    "ssep": "commands.ssep",
    "sweep": "commands.sweep",
    "tapping": "commands.tapping",
    "tempo": "commands.tempo",
}
__all__ = [
    "CorrelatedComponents",
    "DataWarning",
    "Finding",
    "InputError",
    "NetworkClassifier",
    "PrincipalComponent",
    "Result",
    "SimilarityEncoder",
    "Stimulus",
    "SupportVectorClassifier",
    "TemplateClassifier",
    "Trials",
    "audit",
    "bench",
    "components",
    "connect",
    "cross_trial",
    "decode",
    "demo",
    "download",
    "erp",
    "info",
    "load",
    "load_run",
    "predict",
    "prepare",
    "reconstruct",
    "retrieve",
    "simulate",
    "ssep",
    "sweep",
    "tapping",
    "tempo",
]


def __getattr__(name: str) -> _typing.Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'miirjax' has no attribute {name!r}")
    return getattr(_importlib.import_module(f"miirjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)


_claim_cpu_cores()
