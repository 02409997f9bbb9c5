from .descent import descend
from .fit import Fit
from .folds import fit_folds, map_folds

__all__ = ["Fit", "descend", "fit_folds", "map_folds"]
