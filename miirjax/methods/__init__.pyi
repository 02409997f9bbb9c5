from .contract import Method, chain
from .networks import supervised
from .preprocessing import preprocess
from .registry import shipped

__all__ = ["Method", "chain", "preprocess", "shipped", "supervised"]
