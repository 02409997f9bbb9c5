from .contract import Method, chain
from .frames.fitting import FrameDecisions, fit_frames
from .networks import supervised
from .preprocessing import preprocess
from .registry import shipped

__all__ = ["FrameDecisions", "Method", "chain", "fit_frames", "preprocess", "shipped", "supervised"]
