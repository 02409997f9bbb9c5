"""`decode`: classify trials by their time courses, through learned spatial filters."""

from miirjax.commands.decode.command import decode
from miirjax.commands.decode.design import prepared, run_folds
from miirjax.commands.decode.pipeline import refit
from miirjax.commands.decode.saved import apply_saved, open_fitted
from miirjax.options import DecodeOptions

recorded_options = DecodeOptions.from_record

__all__ = ["apply_saved", "decode", "open_fitted", "prepared", "recorded_options", "refit", "run_folds"]
