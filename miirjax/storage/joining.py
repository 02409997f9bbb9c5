"""Several `Trials` as one: every channel that any of them has, masked where it is absent."""

import filecmp
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from miirjax.errors import InputError, listing, warn
from miirjax.trial_data import PREPARATION, Stimulus, TrialData

_TRUE_OF_ALL = (*PREPARATION, "lacks_band_hz", "dataset")


def join(pieces: Sequence[TrialData]) -> TrialData:
    """The joined trials, in memory."""
    whole = outline(pieces)
    row = np.dtype((np.float32, whole.signals.shape[1:]))
    return whole.replace(signals=np.fromiter(joined_signals(pieces, whole), row, len(whole)))


def join_unlike(pieces: Sequence[TrialData]) -> TrialData:
    """Join trials from different sources, which may differ in rate, start, channels and columns. Each is warned of."""
    _require_same_stimuli(pieces)
    notes = _absences(pieces)
    rates = sorted({piece.sfreq for piece in pieces})
    if not np.isclose(rates[0], rates[-1], rtol=1e-9):
        notes.append(
            f"The trials are sampled at {listing(f'{hz:g}' for hz in rates)} Hz. All are brought to the lowest."
        )
        pieces = [resampled(piece, rates[0]) for piece in pieces]
    starts_s = [piece.start_s for piece in pieces]
    if round(np.ptp(starts_s) * rates[0]):
        notes.append(f"The trials start at different times, and are cut to start at {max(starts_s):g} s.")
        pieces = [_starting_at(piece, max(starts_s)) for piece in pieces]
    for note in notes:
        warn(note)
    whole = join(pieces)
    provenance = whole.provenance | {"warnings": [*whole.provenance.get("warnings", ()), *notes]}
    unshared = [key for key in _TRUE_OF_ALL if any(one.provenance.get(key) != provenance.get(key) for one in pieces)]
    for key in ("source", "subject_from", *unshared):
        provenance.pop(key, None)
    if any(piece.simulated for piece in pieces):
        provenance["simulated"] = True
    return whole.replace(provenance=provenance)


def resampled(trials: TrialData, sfreq: float) -> TrialData:
    """Each trial on its own, low-passed without delay. The first sample keeps its time."""
    ratio = Fraction(sfreq / trials.sfreq).limit_denominator(10_000)
    if ratio == 1:
        return trials.replace(sfreq=sfreq)
    lengths = -(-trials.lengths * ratio.numerator // ratio.denominator)
    signals = np.zeros((*trials.mask.shape, lengths.max()), np.float32)
    for row, (signal, length) in enumerate(zip(trials.signals, trials.lengths, strict=True)):
        # The filter's ripple would turn an amplifier's offset into a tone.
        offset = signal[:, :length].mean(axis=1, keepdims=True)
        centred = signal[:, :length] - offset
        slower = scipy.signal.resample_poly(centred, ratio.numerator, ratio.denominator, axis=1, padtype="edge")
        signals[row, :, : lengths[row]] = slower + offset
    return trials.replace(signals=signals, lengths=lengths, sfreq=sfreq)


def _starting_at(trials: TrialData, start_s: float) -> TrialData:
    skipped = round((start_s - trials.start_s) * trials.sfreq)
    if skipped >= trials.lengths.min():
        raise InputError(f"Trials of {_subjects(trials)} end before others start, at {start_s:g} s. Cut all alike.")
    return trials.replace(signals=trials.signals[..., skipped:], lengths=trials.lengths - skipped, start_s=start_s)


def _absences(pieces: Sequence[TrialData]) -> list[str]:
    """A note for the channels, and one for the columns, that only some of the pieces have."""
    notes = []
    channels = {name.casefold(): name for piece in pieces for name in piece.channels}
    everywhere = set(channels).intersection(*({name.casefold() for name in piece.channels} for piece in pieces))
    if partial := [name for key, name in channels.items() if key not in everywhere]:
        notes.append(f"Channels that only some trials have are masked in the others: {listing(partial)}.")
    columns = dict.fromkeys(name for piece in pieces for name in piece.table)
    if partial := [name for name in columns if not all(name in piece.table for piece in pieces)]:
        notes.append(f"Columns that only some trials have are empty in the others: {listing(partial)}.")
    return notes


def _require_same_stimuli(pieces: Sequence[TrialData]) -> None:
    known: dict[str, Stimulus] = {}
    for piece in pieces:
        for key, stimulus in piece.stimuli.items():
            if _differ(known.setdefault(key, stimulus), stimulus):
                raise InputError(
                    f"The stimulus {key} has other audio or features in one set of trials than in another. Give "
                    "different pieces different names."
                )


def _differ(first: Stimulus, second: Stimulus) -> bool:
    """In what both have. Each trials folder keeps a copy of its audio."""
    files = [Path(one.audio) for one in (first, second) if one.audio and Path(one.audio).is_file()]
    if len(files) == 2 and not filecmp.cmp(files[0], files[1], shallow=False):
        return True
    features = first.features or {}
    return any(
        name in features and not np.array_equal(features[name], values, equal_nan=True)
        for name, values in (second.features or {}).items()
    )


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
