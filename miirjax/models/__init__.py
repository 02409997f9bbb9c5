"""Flax Linen networks. Each is called as `network(x, train=False)`, and draws on a `dropout` stream in training."""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
