"""Features from arrays: time series at a rate, or values beside an array of their times."""

import collections
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from miirjax.audio.reading import SLOWEST_SERIES_HZ, Reading
from miirjax.audio.time_axis import RATES, rises, time_axis, time_columns
from miirjax.audio.timed_rows import timed_tracks
from miirjax.audio.tracks import Series, Track, Tracks
from miirjax.errors import InputError, listing
from miirjax.recordings.account import Account
from miirjax.storage import guards, matlab
from miirjax.storage.tables import fold

_MOST_SEPARATE_COLUMNS = 8


class Group(NamedTuple):
    """The numbers of one struct, or those outside any. They share a rate, and an array of times."""

    name: str
    arrays: dict[str, Any]


def read_arrays(path: Path, account: Account) -> Any:
    """One array, or the numeric ones by name, with those of a struct in a dict."""
    if path.suffix.lower() == ".mat":
        return _numeric_parts(matlab.read_variables(path, *matlab.variable_shapes(path)), account)
    if path.suffix.lower() == ".npz":
        guards.open_archive(path, "an .npz file").close()
        with guards.reading(path, "an .npz file"), np.load(path) as archive:
            return _numeric_parts(dict(archive), account)
    with guards.reading(path, "an .npy file"):
        array = np.array(np.load(path, mmap_mode="r"))
    return _numeric_parts({name: array[name] for name in array.dtype.names}, account) if array.dtype.names else array


def _numeric_parts(variables: Mapping[str, Any], account: Account) -> dict[str, Any]:
    parts: dict[str, Any] = {}
    for name, value in variables.items():
        if isinstance(value, dict):
            parts[name] = _numeric_parts(value, account)
        elif _is_numeric(value):
            parts[name] = value
        # An array of structs, one a note, comes as a list for each field.
        elif isinstance(value, list) and value and all(_is_numeric(item) and np.size(item) == 1 for item in value):
            parts[name] = np.ravel(value)
    account.skip("Not numbers", (name for name in variables if name not in parts and not name.startswith("__")))
    return parts


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.number | int | float) and np.asarray(value).dtype.kind in "biufc"


def array_tracks(given: Any, reading: Reading, account: Account) -> Tracks:
    groups = list(_groups(given if isinstance(given, Mapping) else _named(given, reading, account)))
    rates = [_own_rate(group, reading, account.source) for group in groups]
    # A rate that is stated once holds for the whole file.
    stated = set(filter(None, rates))
    common_hz = rates[0] or (stated.pop() if len(stated) == 1 else reading.rate_hz)
    parts = [
        _group_tracks(group, own_hz or common_hz, reading, account) for group, own_hz in zip(groups, rates, strict=True)
    ]
    uses = collections.Counter(name for part in parts for name in part.by_name)
    tracks: dict[str, Track] = {}
    for group, part in zip(groups, parts, strict=True):
        for name, track in part.by_name.items():
            # Structs often call their values alike, as in surprise.data and loudness.data.
            longer = f"{group.name}.{name}" if len(part.by_name) > 1 or group.name in uses else group.name
            tracks[longer if uses[name] > 1 and group.name else name] = track
    if not tracks:
        raise InputError(f"{account.source} holds no time series. Save each feature as an array of numbers.")
    _require_one_duration(tracks, account.source)
    return Tracks(
        account.source,
        tracks,
        rate_assumed=any(part.rate_assumed for part in parts),
        unit_assumed=any(part.unit_assumed for part in parts),
        account=account,
    )


def _groups(named: Mapping[Any, Any], name: str = "") -> Iterator[Group]:
    yield Group(name, {str(key): value for key, value in named.items() if not isinstance(value, Mapping)})
    for key, value in named.items():
        if isinstance(value, Mapping):
            yield from _groups(value, f"{name}.{key}".lstrip("."))


def _own_rate(group: Group, reading: Reading, source: str) -> float | None:
    rate_hz = reading.rate_hz
    names = [name for name in group.arrays if fold(name) in RATES]
    for name in names:
        own_hz = np.ravel(group.arrays[name])
        if own_hz.size != 1 or own_hz.dtype.kind not in "fiu" or not 0 < own_hz[0] < np.inf:
            raise InputError(f"{source}: {name} must be one positive number of samples a second.")
        if rate_hz is not None and not np.isclose(rate_hz, own_hz[0]):
            remedy = "Remove the one that is not the features' rate, from the file or from --features-hz."
            raise InputError(f"{source} says {name} = {own_hz[0]:g}, not {rate_hz:g} Hz. {remedy}")
        rate_hz = float(own_hz[0])
    return rate_hz if names else None


def _group_tracks(group: Group, rate_hz: float | None, reading: Reading, account: Account) -> Tracks:
    numbers = {name: value for name, value in group.arrays.items() if fold(name) not in RATES}
    single = {name: value for name, value in numbers.items() if _size(value) <= 1}
    arrays = {
        name: _columns(value, f"'{name}' in {account.source}") for name, value in numbers.items() if name not in single
    }
    # An array `onsets` of ones and zeros is a time series.
    headings = time_columns({name: array[0] for name, array in arrays.items() if rises(array.squeeze())}, {})
    tracks: dict[str, Track] = {}
    unit_assumed = False
    if headings:
        n_rows = arrays[next(iter(headings))].shape[1]
        headings = {name: heading for name, heading in headings.items() if arrays[name].shape[1] == n_rows}
        rows = {
            name: array if array.shape[1] == n_rows else array.T
            for name, array in arrays.items()
            if n_rows in array.shape
        }
        columns = {name: array[0] for name, array in rows.items() if len(array) == 1}
        columns |= {
            name: np.full(n_rows, np.ravel(value)[0])
            for name, value in single.items()
            if _is_numeric(value) and np.size(value)
        }
        axis = time_axis(columns, headings, rate_hz, reading, account)
        tracks = timed_tracks(axis, {name: rows[name] for name in rows if name not in axis.used}, reading, account)
        unit_assumed = axis.unit_assumed
        arrays = {name: array for name, array in arrays.items() if name not in rows}
        single = {name: value for name, value in single.items() if name not in axis.used}
    account.skip("Single values, which are no features", single)
    for name, array in arrays.items():
        if not np.isfinite(array).all():
            raise InputError(
                f"{account.source} has NaN or infinite values in '{name}'. Put 0 between impulses, or interpolate a "
                "curve across its gaps."
            )
        tracks[name] = Series(array, rate_hz or reading.trials_hz)
    if arrays and rate_hz:
        account.add(
            "rate", f"Time series at {rate_hz:g} Hz, as {'--features-hz' if reading.rate_hz else 'the file'} says."
        )
    elif arrays:
        account.add("rate", f"Time series at the trials' {reading.trials_hz:g} Hz, since no rate is stated.")
    return Tracks(account.source, tracks, rate_assumed=bool(arrays) and rate_hz is None, unit_assumed=unit_assumed)


def _size(values: Any) -> int:
    """Also of a list whose rows differ in length."""
    return sum(map(_size, values)) if isinstance(values, list | tuple) else int(np.size(values))


def _require_one_duration(tracks: Mapping[str, Track], source: str) -> None:
    series = {name: track for name, track in tracks.items() if isinstance(track, Series)}
    durations_s = [track.duration_s for track in series.values()]
    if series and np.ptp(durations_s) > max(
        2.001 / min(one.rate_hz for one in series.values()), 0.02 * max(durations_s)
    ):
        found = listing(f"{name} {track.values.shape[1]} at {track.rate_hz:g} Hz" for name, track in series.items())
        raise InputError(
            f"The arrays in {source} differ in length ({found}). Keep only features, and put an array onset_s beside "
            "those that have one value an event."
        )


def _named(values: Any, reading: Reading, account: Account) -> dict[str, np.ndarray]:
    """A few columns are features of their own; many are one, as the bands of a spectrogram are."""
    columns = _columns(values, account.source)
    named = {}
    if _are_times(columns, reading):
        account.add("clock", "The array has no names. Its first column rises, and is taken for the times.")
        named["time"] = columns[0]
        columns = columns[1:]
    if 1 < len(columns) <= _MOST_SEPARATE_COLUMNS:
        return named | {f"feature {number}": column for number, column in enumerate(columns, 1)}
    return named | ({"feature": columns} if len(columns) else {})


def _are_times(columns: Float[np.ndarray, "column sample"], reading: Reading) -> bool:
    """Rising numbers are times if they are too few for a time series, or evenly spaced beside other columns."""
    first = columns[0]
    if not rises(first) or len(columns) > _MOST_SEPARATE_COLUMNS + 1:
        return False
    if reading.unit or len(first) < SLOWEST_SERIES_HZ * reading.trial_s:
        return True
    steps = np.diff(first)
    return len(columns) > 1 and np.ptp(steps) < 0.25 * steps.mean() and steps.mean() <= 1 / SLOWEST_SERIES_HZ


def _columns(values: Any, source: str) -> Float[np.ndarray, "column sample"]:
    """Time is the longer axis."""
    try:
        array = np.squeeze(values)
    except ValueError:
        raise InputError(f"The rows of {source} differ in length. Give each feature a value at every sample.") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or not array.size:
        raise InputError(
            f"{source} must hold real numbers as (time,), (time, column) or (column, time), not {array.dtype} of "
            f"shape {array.shape}."
        )
    array = np.atleast_2d(array).astype(float)
    return array.T if len(array) > array.shape[1] else array
