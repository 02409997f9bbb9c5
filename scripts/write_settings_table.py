"""Write the table of `decode`'s settings in docs/decoding.md from the help texts in the methods' files."""

import dataclasses
import re
from pathlib import Path

from miirjax.methods.preprocessing import PreparationSettings
from miirjax.methods.registry import default_settings

PAGE = Path(__file__).parents[1] / "docs" / "decoding.md"


def shown(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(shown, value))
    if isinstance(value, float):
        return f"{value:.4g}"
    return f"`{value}`" if isinstance(value, str) else str(value).lower()


def updated_page() -> str:
    default, published = (default_settings(recipe, PreparationSettings) for recipe in ("default", "published"))
    rows = ["| Name | Default | Published, if other | Meaning |", "|---|---|---|---|"]
    for field in dataclasses.fields(default):
        ours, theirs, notes = getattr(default, field.name), getattr(published, field.name), field.metadata
        meaning = notes["help"] + (f". Follows `{notes['follows']}` when only that is set" if notes["follows"] else "")
        rows.append(f"| `{field.name}` | {shown(ours)} | {shown(theirs) * (ours != theirs)} | {meaning} |")
    return re.sub(
        r"(?m)^\| Name \| Default \| Published.*\n(\|.*\n)+", "\n".join([*rows, ""]), PAGE.read_text(), count=1
    )


if __name__ == "__main__":
    PAGE.write_text(updated_page())
