"""How miirjax tells users about their mistakes."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A mistake in the user's files or arguments. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """Something in the data deserves a look, but the work goes on."""


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items joined by commas, cut short when there are many."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def unknown(kind: str, name: object, known: Iterable[object], where: str = "") -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    names = [str(item) for item in known]
    nearest = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    place = f" in {where}" if where else ""
    return InputError(f"There is no {kind} '{name}'{place}.{hint} Choose from: {listing(names, 40)}.")


def require_choice(kind: str, name: object, known: Iterable[object]) -> None:
    choices = list(known)
    if name not in choices:
        raise unknown(kind, name, choices)
