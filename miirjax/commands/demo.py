"""A first run that needs no data."""

from pathlib import Path
from typing import Any

from miirjax.commands.sweep import cross_trial, sweep
from miirjax.datasets.simulate import simulate
from miirjax.options import DemoOptions, command
from miirjax.progress import say
from miirjax.runs.result import Result, joined
from miirjax.runs.run import Run, begun_run, describe_data, execute

_SUBJECTS, _CHANNELS = 6, 4
_SETTINGS: dict[str, Any] = {
    "models": "C,J",
    "sweep": {"epochs": 10, "epoch_steps": 60},
    "pairs": {"epochs": 2, "epoch_steps": 100, "duration_s": 16},
}
_FIRST_SETTINGS: dict[str, Any] = {"models": "C,I,J", "sweep": {"epochs": 10}, "pairs": {"epochs": 3}}


@command(DemoOptions)
def demo(options: DemoOptions) -> Result:
    """Simulate the rhythm study, then run a per-subject sweep and one subject's 144 held-out pairs."""
    trials = simulate("rhythm", subjects=_SUBJECTS, effect=0.7, settings={"channels": _CHANNELS})
    # A stopped demo goes on as it began, and the first ones recorded no settings.
    begun = begun_run(options.out, "demo")
    settings = _SETTINGS if begun is None else begun["settings"] or _FIRST_SETTINGS

    def work(run: Run) -> Result:
        def folder(name: str) -> Path | None:
            return run.folder and run.folder / name

        say("1 of 2: autoencoder and CNN models for each simulated subject")
        subjects = sweep(
            trials, target="culture", model=settings["models"], settings=settings["sweep"], out=folder("sweep")
        )
        say("2 of 2: every pair of trials of one subject held out, 144 models")
        pairs = cross_trial(
            trials, target="culture", where={"subject": "S02"}, settings=settings["pairs"], out=folder("pairs")
        )
        return joined("Demo: East African or Western rhythm?", {"sweep": subjects, "pairs": pairs})

    return execute(work, command="demo", arguments={}, settings=settings, data=describe_data(trials), out=options.out)
