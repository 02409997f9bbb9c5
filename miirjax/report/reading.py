"""The account of what was read from the user's files."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from miirjax.errors import listing
from miirjax.recordings.account import Entry
from miirjax.report.content import Table

# A dataset with an events file for each of its recordings would fill the terminal.
_MOST_PRINTED = 24


def reading_tables(entries: Sequence[Entry]) -> list[Table]:
    """Each sentence once, beside the files that it holds for. Without any there is no table."""
    if not entries:
        return []
    sources_by_text: dict[str, dict[str, None]] = {}
    for entry in entries:
        sources_by_text.setdefault(entry.text, {})[entry.source] = None
    texts_by_files: dict[str, list[str]] = {}
    for text, sources in sources_by_text.items():
        texts_by_files.setdefault(listing((Path(source).name for source in sources), 2), []).append(text)
    frame = pd.DataFrame({"source": list(texts_by_files), "reading": list(map(" ".join, texts_by_files.values()))})
    return [Table("read", "What was read", frame, headline=len(frame) <= _MOST_PRINTED)]
