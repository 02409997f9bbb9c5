"""Audio files, and the features of sound that EEG follows. NumPy on the host, one sound at a time."""

import lazy_loader as lazy

__getattr__, __dir__, __all__ = lazy.attach_stub(__name__, __file__)
