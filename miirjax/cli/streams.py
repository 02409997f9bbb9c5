"""Printing to streams whose encoding lacks some characters, as Windows' pipes and files do."""

import codecs
import io
import sys
import unicodedata

_STAND_INS = {"–": "-", "—": "-", "−": "-", "×": "x", "±": "+/-", "≤": "<=", "≥": ">=", "→": "->", "…": "...", "μ": "u"}


def tolerate_encoding() -> None:
    """Print signs and rules in ASCII where they cannot be encoded, and any other such character as its escape."""
    codecs.register_error("miirjax", _stand_in)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="miirjax")


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    if unicodedata.name(character, "").startswith("BOX DRAWINGS"):
        return "-", error.start + 1
    return _STAND_INS.get(character, ascii(character)[1:-1]), error.start + 1
