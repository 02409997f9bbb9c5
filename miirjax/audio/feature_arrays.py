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


class _Found(NamedTuple):
    struct: str
    name: str
    track: Track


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
    parts: list[Tracks] = []
    found: list[_Found] = []
    for group, own_hz in zip(groups, rates, strict=True):
        for part in _group_tracks(group, own_hz or common_hz, reading, account):
            parts.append(part)
            found += [_Found(group.name, name, track) for name, track in part.by_name.items()]
    tracks = _by_unique_names(found, account.source)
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


def _by_unique_names(found: list[_Found], source: str) -> dict[str, Track]:
    """Structs often call their values alike, as in surprise.data and loudness.data. Then theirs is the name."""
    names = collections.Counter(one.name for one in found)
    structs = collections.Counter(one.struct for one in found)
    tracks = {}
    for struct, name, track in found:
        if struct and names[name] > 1:
            name = struct if structs[struct] == 1 and struct not in names else f"{struct}.{name}"
        if name in tracks:
            raise InputError(f"{source} gives '{name}' twice, at different times. Keep one, or put each in a struct.")
        tracks[name] = track
    return tracks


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


def _group_tracks(group: Group, rate_hz: float | None, reading: Reading, account: Account) -> list[Tracks]:
    """One part for each length of which there are times, and one for the arrays that have none."""
    arrays = {}
    constants = {}
    for name, value in group.arrays.items():
        if _size(value) > 1:
            arrays[name] = _columns(value, f"'{name}' in {account.source}")
        elif _size(value) and _is_numeric(value) and fold(name) not in RATES:
            constants[name] = float(np.ravel(value)[0].real)
    # An array `onsets` of ones and zeros is a time series.
    headings = time_columns({name: array[0] for name, array in arrays.items() if rises(array.squeeze())}, {})
    lengths = {name: arrays[name].shape[1] for name in headings}
    parts = []
    for n_rows in sorted(set(lengths.values()), reverse=True):
        as_long = [name for name, array in arrays.items() if n_rows in array.shape]
        rows = {name: _with_rows(arrays.pop(name), n_rows) for name in as_long}
        columns = {name: array[0] for name, array in rows.items() if len(array) == 1}
        columns |= {name: np.full(n_rows, value) for name, value in constants.items()}
        own_headings = {name: heading for name, heading in headings.items() if lengths[name] == n_rows}
        axis = time_axis(columns, own_headings, rate_hz, reading, account)
        values = {name: array for name, array in rows.items() if name not in axis.used}
        if not values and arrays and np.median(np.diff(axis.times_s)) <= 1 / SLOWEST_SERIES_HZ:
            raise InputError(
                f"{account.source} has {n_rows} times in {listing(own_headings)}, but no feature of that length. "
                "Give each value its time."
            )
        tracks = timed_tracks(axis, values, reading, account)
        parts.append(Tracks(account.source, tracks, unit_assumed=axis.unit_assumed))
        constants = {name: value for name, value in constants.items() if name not in axis.used}
    account.skip("Single values, which are no features", constants)
    return [*parts, _untimed_tracks(arrays, rate_hz, reading, account)] if arrays else parts


def _with_rows(array: Float[np.ndarray, "a b"], n_rows: int) -> Float[np.ndarray, "column row"]:
    return array if array.shape[1] == n_rows else array.T


def _untimed_tracks(
    arrays: Mapping[str, np.ndarray], rate_hz: float | None, reading: Reading, account: Account
) -> Tracks:
    for name, array in arrays.items():
        if not np.isfinite(array).all():
            raise InputError(
                f"{account.source} has NaN or infinite values in '{name}'. Put 0 between impulses, or interpolate a "
                "curve across its gaps."
            )
    if rate_hz is None:
        account.add("rate", f"Time series at the trials' {reading.trials_hz:g} Hz, since no rate is stated.")
    else:
        stated_by = "--features-hz" if reading.rate_hz else "the file"
        account.add("rate", f"Time series at {rate_hz:g} Hz, as {stated_by} says.")
    series = {name: Series(array, rate_hz or reading.trials_hz) for name, array in arrays.items()}
    return Tracks(account.source, series, rate_assumed=rate_hz is None)


def _size(values: Any) -> int:
    """Also of a list whose rows differ in length."""
    return sum(map(_size, values)) if isinstance(values, list | tuple) else int(np.size(values))


def _require_one_duration(tracks: Mapping[str, Track], source: str) -> None:
    series = {name: track for name, track in tracks.items() if isinstance(track, Series)}
    durations_s = [track.duration_s for track in series.values()]
    if not series:
        return
    two_samples_s = 2.001 / min(track.rate_hz for track in series.values())
    if np.ptp(durations_s) > max(two_samples_s, 0.02 * max(durations_s)):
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
