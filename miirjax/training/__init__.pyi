from .folds import fit_folds

__all__ = ["fit_folds"]
