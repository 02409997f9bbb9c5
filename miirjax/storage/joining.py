"""Several `Trials` as one: every channel that any of them has, masked where it is absent."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.errors import InputError, listing
from miirjax.trial_data import TrialData


def join(pieces: Sequence[TrialData]) -> TrialData:
    """The joined trials, in memory."""
    whole = outline(pieces)
    row = np.dtype((np.float32, whole.signals.shape[1:]))
    return whole.replace(signals=np.fromiter(joined_signals(pieces, whole), row, len(whole)))


def outline(pieces: Sequence[TrialData]) -> TrialData:
    """The joined trials with a stand-in for their signals, which takes no memory."""
    first = pieces[0]
    names: dict[str, str] = {}
    for piece in pieces:
        if not np.isclose(piece.sfreq, first.sfreq, rtol=1e-9):
            raise mixed_rates(_subjects(first), first.sfreq, _subjects(piece), piece.sfreq)
        if abs(piece.start_s - first.start_s) > 1 / first.sfreq:
            raise InputError(f"The trials of {_subjects(piece)} and {_subjects(first)} start at different times.")
        names |= {name.casefold(): names.get(name.casefold(), name) for name in piece.channels}
    channels = list(names.values())
    masks, positions = [], np.full((len(channels), 3), np.nan)
    for piece in pieces:
        places = _places(piece, channels)
        masks.append(np.zeros((len(piece), len(channels)), bool))
        masks[-1][:, places] = piece.mask
        if piece.positions is not None:
            positions[places] = np.where(np.isnan(positions[places]), piece.positions, positions[places])
    mask = np.concatenate(masks)
    provenance = {key: value for piece in reversed(pieces) for key, value in piece.provenance.items()}
    if notes := [note for piece in pieces for note in piece.provenance.get("warnings", ())]:
        provenance["warnings"] = list(dict.fromkeys(notes))
    if account := [entry for piece in pieces for entry in piece.provenance.get("account", ())]:
        provenance["account"] = list({tuple(entry.items()): entry for entry in account}.values())
    return first.replace(
        signals=np.broadcast_to(np.float32(0), (*mask.shape, max(piece.signals.shape[2] for piece in pieces))),
        table=pd.concat([piece.table for piece in pieces], ignore_index=True),
        channels=channels,
        lengths=np.concatenate([piece.lengths for piece in pieces]),
        mask=mask,
        positions=None if np.isnan(positions).all() else positions,
        stimuli={key: stimulus for piece in pieces for key, stimulus in piece.stimuli.items()},
        provenance=provenance,
    )


def joined_signals(pieces: Sequence[TrialData], whole: TrialData) -> Iterator[Float[np.ndarray, "channel time"]]:
    """One trial after another, laid out as in `whole`."""
    for piece in pieces:
        places = _places(piece, whole.channels)
        for signal in piece.signals:
            row = np.zeros(whole.signals.shape[1:], "<f4")
            row[places, : signal.shape[1]] = signal
            yield row


def mixed_rates(first: str, first_hz: float, other: str, other_hz: float) -> InputError:
    return InputError(
        f"{other} is sampled at {other_hz:g} Hz and {first} at {first_hz:g} Hz. "
        f"Bring them to one rate with --resample {min(first_hz, other_hz):g}."
    )


def _places(piece: TrialData, channels: Sequence[str]) -> list[int]:
    index = {name.casefold(): place for place, name in enumerate(channels)}
    return [index[name.casefold()] for name in piece.channels]


def _subjects(piece: TrialData) -> str:
    return f"subject {listing(piece.table['subject'].unique())}"
