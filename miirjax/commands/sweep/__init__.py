"""Frame classifiers in the manner of Stober, Cameron and Grahn (2014): `sweep` and `cross_trial`."""

from miirjax.commands.sweep.command import cross_trial, prepared, refit, run_folds, sweep
from miirjax.commands.sweep.saved import apply_saved

__all__ = ["apply_saved", "cross_trial", "prepared", "refit", "run_folds", "sweep"]
