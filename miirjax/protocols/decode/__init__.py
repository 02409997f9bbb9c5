"""`decode`: classify trials by their time courses, through learned spatial filters."""

from miirjax.protocols.decode.command import decode
from miirjax.protocols.decode.design import run_folds
from miirjax.protocols.decode.pipeline import refit
from miirjax.protocols.decode.preparation import prepared
from miirjax.protocols.decode.saved import apply_saved

__all__ = ["apply_saved", "decode", "prepared", "refit", "run_folds"]
