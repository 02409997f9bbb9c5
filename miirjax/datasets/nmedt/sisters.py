"""The files of NMED-H, whose songs have NMED-T's numbers but are other songs, heard by other people."""

import re
from pathlib import Path

from miirjax.datasets.nmedt.cleaned import song_files
from miirjax.datasets.study_files import matching
from miirjax.errors import InputError
from miirjax.storage.matlab import variable_shapes

_FILE = r"song\d\d_[ab]_Imputed\.mat"
_VARIABLE = re.compile(r"data\d\d_[ab]")


def refuse_nmedh(path: Path) -> None:
    """Know it by the name of a file or, if that was changed to one of NMED-T's, of its variable."""
    named = matching(path if path.is_dir() else path.parent, _FILE)
    ours = list(song_files(path).values())
    theirs = [file for file in named if file.name == path.name or (path.is_dir() and not ours)]
    theirs += [file for file in ours if any(map(_VARIABLE.fullmatch, variable_shapes(file)))]
    if theirs:
        raise InputError(
            f"{theirs[0]} is a file of NMED-H, which miirjax does not read. Its song and listeners are not NMED-T's. "
            "Save its array of (channel, time, listener) in microvolts as an .npz file with `signals` of "
            "(trial, channel, time) in volts, `sfreq`, `subject` and `stimulus`."
        )
