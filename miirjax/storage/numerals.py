"""Numbers as spreadsheets in different countries write them."""

import re
from collections.abc import Iterable

_OTHER = {".": ",", ",": "."}
_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)", re.IGNORECASE | re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([ \u00a0\u202f'’{other}])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in _OTHER.items()
}
_EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}")


def parse(text: str, decimal_mark: str | None = None) -> float | None:
    """The value, or None if the text is no number. Without a mark, a point is tried and then a comma."""
    if decimal_mark is None:
        value = parse(text, ".")
        return parse(text, ",") if value is None else value
    text = text.replace("−", "-")
    if grouped := _GROUPED[decimal_mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    elif _OTHER[decimal_mark] in text:
        return None
    text = text.replace(decimal_mark, ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def unclear_sign(text: str) -> str | None:
    """The sign in a number such as 1,234, which may be a decimal mark or divide thousands."""
    match = _EITHER_WAY.fullmatch(text)
    return match[1] if match else None


def decimal_marks(texts: Iterable[str], delimiter: str) -> dict[str, str]:
    """For each sign that a file's other numbers settle, the decimal mark by which to read an unclear number."""
    signs, decimal, grouping = set(), set(), set()
    for text in texts:
        if sign := unclear_sign(text):
            signs.add(sign)
            continue
        for mark, other in _OTHER.items():
            if parse(text, mark) is not None and parse(text, other) is None:
                decimal.add(mark)
                grouping |= {other} & set(text)
    marks = {sign: _OTHER[sign] for sign in grouping - decimal}
    if "." not in grouping and ("." in decimal or "," not in decimal or delimiter in (",", "")):
        marks["."] = "."
    if "," not in grouping and "." not in decimal and ("," in decimal or (delimiter == ";" and "." not in signs)):
        marks[","] = ","
    return marks


def is_quantity(text: str) -> bool:
    """Whether a number could be meant, rather than a code such as 007 or 1E5."""
    return not re.match(r"0\d|\d+[eE]\d+$|\d{16,}$", text) and parse(text) is not None
