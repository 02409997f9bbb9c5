"""Everything that learns is a `Method`: a pure `fit` and a pure `apply`."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
