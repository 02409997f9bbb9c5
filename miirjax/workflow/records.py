"""What a run records of its settings and sounds, and resumes with."""

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Protocol

from miirjax.inputs.features import IN_MEMORY
from miirjax.inputs.sounds import Sound, audio_fingerprint
from miirjax.options.listening import Features
from miirjax.runs.result import Result
from miirjax.runs.run import Out, Run, begun_run, describe_data, execute
from miirjax.settings import Overrides, Settings, as_begun, override
from miirjax.trials import Trials


class _Adjustable(Protocol):
    @property
    def out(self) -> Out: ...

    @property
    def settings(self) -> Overrides | None: ...


def analysis_settings(
    command: str,
    defaults: Settings,
    options: _Adjustable,
    derived: Collection[str] = (),
) -> Settings:
    """The user's changes to the defaults. A run that is in `out` already keeps the defaults that it began with.

    Args:
        derived: The settings that follow from other options, and so were no defaults.
    """
    defaults = as_begun(defaults, begun_run(options.out, command), derived)
    return override(defaults, options.settings)


def execute_on(
    work: Callable[[Run], Result], command: str, options: Any, settings: Any, trials: Trials, sounds: Sequence[Sound]
) -> Result:
    """`execute`, with the sounds and features in the record, so that a run does not resume on others."""
    data = describe_data(trials)
    accounts = [sound.tracks.account for sound in sounds if sound.tracks and sound.tracks.account]
    data["account"] = [*data["account"], *(entry for account in accounts for entry in account.stored())]
    return execute(
        work,
        command=command,
        arguments=options.recorded() | {"features": recorded_features(options.features)},
        settings=dataclasses.asdict(settings) | {"audio_fingerprint": audio_fingerprint(sounds)},
        data=data,
        out=options.out,
    )


def recorded_features(features: Features) -> Features:
    return IN_MEMORY if isinstance(features, Mapping) else features
