"""Decode music and rhythm from EEG with JAX.

The public interface is the names in `__all__`, and those in the `__all__` of each subpackage among them. They are
listed in `__init__.pyi` and imported on first use, so that `miirjax --help` loads neither JAX nor MNE.
"""

import lazy_loader as _lazy_loader

from miirjax.cores import claim_cpu_cores as _claim_cpu_cores

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

_claim_cpu_cores()
