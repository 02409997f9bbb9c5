"""Names as people type them, matched to names as files have them."""

import re
from collections.abc import Iterable

from miirjax.storage.tables import fold


def match_name(given: str, known: Iterable[str]) -> str | None:
    """The known name that is meant: the same, or the only one that differs just in case, spacing or leading zeros."""

    def loose(name: str) -> str:
        return re.sub(r"^0+(?=\d)|(?<=\d)[.,]0+$", "", fold(name).replace("_", ""))

    names = list(known)
    if given in names:
        return given
    # BrainVision's "Stimulus/S  1" is "S  1" or just 1 to its users.
    spellings = (loose, lambda name: loose(name.split("/")[-1]), lambda name: loose(name.removeprefix("Stimulus/S")))
    for spelling in spellings:
        if len(matches := [name for name in names if spelling(name) == loose(given)]) == 1:
            return matches[0]
    return None
