"""Frame classifiers in the manner of Stober, Cameron and Grahn (2014): `sweep` and `cross_trial`."""

from miirjax.commands.sweep.command import cross_trial, sweep
from miirjax.commands.sweep.pipeline import prepared, recorded_options, refit, run_folds
from miirjax.commands.sweep.saved import apply_saved, open_fitted

__all__ = ["apply_saved", "cross_trial", "open_fitted", "prepared", "recorded_options", "refit", "run_folds", "sweep"]
