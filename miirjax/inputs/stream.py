"""Trials one stimulus at a time, so that whole songs need not fit in memory together."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from miirjax.conditions import column_and_sign, conditions
from miirjax.datasets.load import load
from miirjax.datasets.nmedt import design
from miirjax.datasets.nmedt.cleaned import read_song, song_files, song_shapes
from miirjax.evaluation.splits import Rows
from miirjax.inputs.columns import fusions, matching_rows, without_samples
from miirjax.inputs.opening import Data, open_trials
from miirjax.trials import Trials, Where

Reader = Callable[[], Trials]


def stimulus_readers(data: Data, target: str, channels: Sequence[str] | None, where: Where | None) -> dict[str, Reader]:
    """By the name of each stimulus, a function that reads and checks its trials."""
    path = Path(data).expanduser() if isinstance(data, str | os.PathLike) else None
    stored = path is not None and (path / "dataset.json").is_file()
    if path is not None and not stored and target in ("stimulus", "song") and path.exists() and song_shapes(path):
        return _song_readers(path, target, channels, where or {})

    def labelled(trials: Trials) -> Trials:
        """Trials without any label all heard the same."""
        bare = target == "stimulus" and set(trials.table) <= {"subject", "block", "order"}
        return trials.replace(table=trials.table.assign(stimulus="all")) if bare else trials

    trials = labelled(load(data))
    rows = matching_rows(trials.table, where, trials.source)
    stimuli = fusions(without_samples(trials).select(rows), target)[-1]

    def read(own: Rows) -> Trials:
        # A new memory map each time, since the pages that one has read stay with it.
        return open_trials((labelled(load(path)) if path and stored else trials).select(own), channels)

    return {name: partial(read, rows[own]) for name, own in zip(stimuli.labels(), stimuli.rows, strict=True)}


def _song_readers(path: Path, target: str, channels: Sequence[str] | None, where: Where) -> dict[str, Reader]:
    """NMED-T's cleaned files, which hold a song each."""
    files = song_files(path)
    songs = pd.DataFrame(map(design.song_labels, sorted(files)))
    wanted = conditions(where)
    of_songs = {key: values for key, values in wanted.items() if column_and_sign(key, songs.columns)[0] in songs}
    of_listeners = {key: values for key, values in wanted.items() if key not in of_songs}

    def read(stimulus: int) -> Trials:
        trials = read_song(files[stimulus], stimulus)
        trials.provenance["source"] = str(path.resolve())
        return open_trials(trials, channels, of_listeners)

    chosen = songs.iloc[matching_rows(songs, of_songs, str(path))].to_dict("records")
    return {str(song[target]): partial(read, song["stimulus"]) for song in chosen}
