"""A run in progress: it claims a folder, resumes what is there, and ends in a `Result`."""

import contextlib
import dataclasses
import hashlib
import os
import platform
import time
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

from miirjax import __version__
from miirjax.errors import InputError, listing
from miirjax.evaluation.findings import Finding
from miirjax.files import locked, plain, write_json
from miirjax.methods.own_code import OwnCode
from miirjax.progress import say
from miirjax.recordings.account import stored_entries
from miirjax.report.reading import reading_tables
from miirjax.runs.own_code import own_code_differences
from miirjax.runs.result import (
    FORMAT_VERSION,
    Opener,
    Result,
    add_tables,
    read_run,
    read_stored,
    with_models,
    write_result,
)
from miirjax.settings import spelled
from miirjax.training import hosts
from miirjax.training.cache import compilation_tally, use_compilation_cache
from miirjax.training.fleet import Fleet
from miirjax.trial_data import PREPARATION
from miirjax.trials import Trials, column_hash, fingerprint, trial_hashes

Out = str | os.PathLike | None

_LOCK = ".lock"


@dataclasses.dataclass(frozen=True)
class Run:
    """What a protocol works with. `folder` is None when this process writes no files."""

    fleet: Fleet
    folder: Path | None


def execute(
    work: Callable[[Run], Result],
    *,
    command: str,
    arguments: Mapping[str, Any],
    settings: Mapping[str, Any],
    data: Mapping[str, Any],
    out: Out,
    in_flight: int | None = None,
    devices: int | None = None,
    own_code: Mapping[str, Any] | None = None,
    opener: Opener | None = None,
    own: OwnCode | None = None,
) -> Result:
    """Do the long work of a command whose input has been checked, and write its run folder.

    The same call resumes a stopped run, and returns a finished one as it is. Anything else in `out` is refused.

    Args:
        arguments: The keyword arguments that repeat the call, apart from the data and those given here.
        settings: Every setting's resolved value.
        data: From `describe_data`, or at least `source`, `fingerprint` and `simulated`.
        own_code: From `own_code.describe`.
        opener: What `Result.fitted` calls. With it, the result keeps its models in memory too.
        own: The code that `opener` needs.
    """
    use_compilation_cache()
    arguments = {name: spelled(value) if name == "settings" else value for name, value in arguments.items()}
    identity = plain({"command": command, "arguments": arguments, "settings": settings, "data": data})
    identity |= {"own_code": plain(own_code)} if own_code else {}
    with hosts.failing_together(), contextlib.ExitStack() as stack:
        hosts.require_same(_facts(identity) | plain({"--devices": devices, "--in-flight": in_flight}))
        written = _writers_folder(out)
        fleet = Fleet(written and written / "checkpoints", in_flight, devices, {} if opener else None)
        if folder := written if hosts.is_writer() else None:
            stack.enter_context(_claimed(folder, identity))
        hosts.messages_from_all("the claim of a folder")
        finished = folder is not None and (folder / "results.json").exists()
        if folder and finished:
            say(f"{folder} already holds this run, finished. Nothing is overwritten; delete it to start afresh.")
            # With several processes, all go through the checkpoints together so that each has the result.
            if jax.process_count() == 1:
                return with_models(read_run(folder), opener, own)

        started, compiled = time.perf_counter(), compilation_tally()
        result = work(Run(fleet, None if finished else folder))
        timings = {name: round(value - compiled[name], 3) for name, value in compilation_tally().items()}
        timings["total_s"] = round(time.perf_counter() - started, 3)
        result.findings += [Finding("data-warning", text, level="note") for text in data.get("warnings", ())]
        add_tables(result, reading_tables(stored_entries(data)))
        result.record = identity | result.record | _environment(devices) | {"timings": timings}
        if folder and not finished:
            write_result(result, folder)
        hosts.messages_from_all("the end of a run")
        return with_models(result, opener, own, fleet.kept)


def begun_run(out: Out, command: str) -> dict[str, Any] | None:
    """The `arguments`, `settings` and `own_code` that a run of this command recorded in `out`, if there is one."""
    found, manifest = None, Path(out or "").expanduser() / "run.json"
    # What is wrong with a folder is said once it is claimed.
    with contextlib.suppress(InputError, OSError):
        if out is not None and hosts.is_writer() and (stored := read_stored(manifest)).get("command") == command:
            found = {name: stored[name] for name in ("arguments", "settings")} | {"own_code": stored.get("own_code")}
    return hosts.messages_from_all("the reading of a folder", found)[0]


def describe_data(trials: Trials) -> dict[str, Any]:
    """What a run records of its data."""
    hashes = trial_hashes(trials)
    return {
        "source": trials.provenance.get("source"),
        "fingerprint": fingerprint(trials, hashes),
        "trial_hashes": hashes,
        "columns": {name: column_hash(column) for name, column in trials.table.items()},
        "simulated": trials.simulated,
        "trials": len(trials),
        "subjects": trials.table["subject"].nunique(),
        "preparation": {name: trials.provenance[name] for name in PREPARATION if trials.provenance.get(name)},
        "channels": trials.channels,
        "sfreq": trials.sfreq,
        "start_s": trials.start_s,
        "warnings": trials.provenance.get("warnings", []),
        "account": trials.provenance.get("account", []),
    }


def joined_descriptions(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """One description of the data from those of its stimuli."""

    def digest(texts: list[str]) -> str:
        return hashlib.sha256("".join(texts).encode()).hexdigest()[:16]

    return parts[0] | {
        "fingerprint": digest([part["fingerprint"] for part in parts]),
        "columns": {name: digest([part["columns"].get(name, "") for part in parts]) for name in parts[0]["columns"]},
        "subjects": max(part["subjects"] for part in parts),
        "trials": sum(part["trials"] for part in parts),
        "warnings": list(dict.fromkeys(text for part in parts for text in part["warnings"])),
    }


def data_differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """How two descriptions of data differ. Moving the data or adding a column is no difference."""
    found = []
    if before.get("fingerprint") != now.get("fingerprint"):
        found.append(f"the data ({before.get('source') or 'in memory'}) had other samples, trials or channels")
    columns = now.get("columns", {})
    changed = [name for name, digest in before.get("columns", {}).items() if columns.get(name) != digest]
    return found or [f"the column '{name}' had other values" for name in changed]


def _facts(identity: Mapping[str, Any]) -> dict[str, Any]:
    """What decides a run's result, under the names that a refusal uses. The data may lie anywhere."""

    def flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
        for name, value in values.items():
            yield from flat(value, f"{prefix}{name}.") if isinstance(value, dict) else [(prefix + name, value)]

    data, parts = identity["data"], identity.get("own_code", {}).get("parts", {})
    arguments = {name: value for name, value in identity["arguments"].items() if name != "settings"}
    return {
        "the command": identity["command"],
        "the data's fingerprint": data.get("fingerprint"),
        **arguments,
        **{f"the setting {name}": value for name, value in flat(identity["settings"])},
        **{f"the hash of the column '{name}'": digest for name, digest in data.get("columns", {}).items()},
        **{f"the hash of your {name}": part["program"] for name, part in parts.items()},
    }


def _writers_folder(out: Out) -> Path | None:
    own = None if out is None else str(Path(out).expanduser())
    first = hosts.messages_from_all("the choice of a folder", own)[0]
    if own not in (first, None):
        say(f"Nothing is written to {own}: process 0 alone keeps this run, in {first or 'memory'}.")
    return None if first is None else Path(first)


@contextlib.contextmanager
def _claimed(folder: Path, identity: dict[str, Any]) -> Iterator[None]:
    """Lock a folder that is new, empty or holds this same run."""
    manifest = folder / "run.json"
    if folder.is_file() or (
        folder.is_dir() and not manifest.exists() and any(not p.name.startswith(".") for p in folder.iterdir())
    ):
        raise InputError(f"{folder} exists and is not a run that can be resumed. Choose another --out.")
    busy = f"Another run is writing to {folder}. Wait for it, or choose another --out."
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(folder / _LOCK, busy))
        except OSError as error:
            raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another --out.") from None
        if not manifest.exists():
            write_json(manifest, {"format_version": FORMAT_VERSION} | identity)
        elif differences := _differences(read_stored(manifest), identity):
            raise InputError(
                f"{folder} holds a different run: {listing(differences, 6)}. "
                "Choose another --out, or delete the folder."
            )
        try:
            yield
        except BaseException:
            # A run that stored nothing must not stand in the way of the corrected command.
            if all(p == manifest or p.name.startswith(".") for p in folder.iterdir()):
                manifest.unlink()
            raise


def _differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    if before["command"] != now["command"]:
        return [f"its command was {before['command']}"]

    def compare(old: Mapping[str, Any], new: Mapping[str, Any], nested: bool) -> Iterator[str]:
        # Only the stored names count: a later release may know more than the one that started the run.
        for name, value in old.items():
            if nested and isinstance(value, dict) and isinstance(new.get(name), dict):
                yield from compare(value, new[name], nested)
            elif value != new.get(name):
                yield f"{name} was {value} and is now {new.get(name)}"

    # The overrides are left out because the resolved settings say the same in one spelling.
    arguments = {name: value for name, value in before["arguments"].items() if name != "settings"}
    settings = {name: value for name, value in before["settings"].items() if name != "module"}
    found = [*compare(arguments, now["arguments"], False)] or own_code_differences(before, now)
    found = found or [*compare(settings, now["settings"], True)]
    return list(dict.fromkeys(found)) + data_differences(before["data"], now["data"])


def _environment(devices: int | None) -> dict[str, Any]:
    versions = {
        name: metadata.version(name) for name in ("jax", "flax", "optax", "orbax-checkpoint", "numpy", "scipy", "mne")
    }
    return {
        "versions": {"miirjax": __version__, "python": platform.python_version(), **versions},
        "devices": {
            "kind": jax.devices()[0].device_kind,
            "count": devices or jax.device_count(),
            "processes": jax.process_count(),
        },
    }
