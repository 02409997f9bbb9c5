"""The studies whose files are recognised by their content."""

from pathlib import Path

from miirjax.datasets.nmedt.cleaned import read_cleaned, song_files
from miirjax.datasets.openmiir.excerpt import excerpt_files, read_excerpt
from miirjax.trials import Trials


def recognise(path: Path) -> str | None:
    return "openmiir-excerpt" if excerpt_files(path) else "nmedt" if song_files(path) else None


def load_study(path: Path) -> Trials:
    return read_cleaned(path) if song_files(path) else read_excerpt(path)
