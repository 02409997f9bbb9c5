from .contract import Method, chain
from .networks import supervised
from .registry import shipped

__all__ = ["Method", "chain", "shipped", "supervised"]
