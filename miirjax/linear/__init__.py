"""Solvers in pure JAX: spatial filters, ridge regression, and discriminants over time. All take leading axes."""

import lazy_loader as lazy

__getattr__, __dir__, __all__ = lazy.attach_stub(__name__, __file__)
