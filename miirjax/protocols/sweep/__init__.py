"""Frame classifiers in the manner of Stober, Cameron and Grahn (2014): `sweep` and `cross_trial`."""

from miirjax.protocols.sweep.commands import cross_trial, prepared, refit, run_folds, sweep
from miirjax.protocols.sweep.saved import apply_saved

__all__ = ["apply_saved", "cross_trial", "prepared", "refit", "run_folds", "sweep"]
