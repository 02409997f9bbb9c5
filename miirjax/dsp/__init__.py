"""Signal processing in pure JAX. Time is the last axis, and any axes may come before it."""

import lazy_loader as lazy

__getattr__, __dir__, __all__ = lazy.attach_stub(__name__, __file__)
