"""A first run that needs no data."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from miirjax.commands.sweep import cross_trial, sweep
from miirjax.datasets.simulate import simulate
from miirjax.options import DemoOptions, command
from miirjax.progress import say
from miirjax.report import demo as report
from miirjax.runs.result import Result, joined
from miirjax.runs.run import Run, begun_run, describe_data, execute
from miirjax.trials import Trials

_SUBJECTS = 6
_CHANNELS = 4
_SETS = 4
_SETTINGS: dict[str, Any] = {
    "models": "J",
    "duration_s": 16,
    "sweep": {"epochs": 3},
    "pairs": {"epochs": 2, "epoch_steps": 100},
}
_FIRST_SETTINGS: dict[str, Any] = {"models": "C,I,J", "sweep": {"epochs": 10}, "pairs": {"epochs": 3}}
_TITLE = "Demo: East African or Western rhythm?"


@command(DemoOptions)
def demo(options: DemoOptions) -> Result:
    """Simulate the rhythm study: a sound design, one listener's 144 held-out pairs, and a confounded design."""
    # A stopped demo goes on as it began, and the first ones recorded no settings.
    begun = begun_run(options.out, "demo")
    settings = _SETTINGS if begun is None else begun["settings"] or _FIRST_SETTINGS
    teaches = "duration_s" in settings
    trials = _study(settings, effect=0.7, order="random" if teaches else "real")

    def work(run: Run) -> Result:
        def folder(name: str) -> Path | None:
            return run.folder and run.folder / name

        def each_listener(name: str, study: Trials) -> Result:
            split = "leave-out:rhythm_set" if teaches else "within-trial"
            how = {"model": settings["models"], "split": split, "settings": settings["sweep"]}
            return sweep(study, target="culture", **how, out=folder(name))

        say("A network for each simulated listener")
        parts = {report.SOUND: each_listener(report.SOUND, trials)}
        say("Every pair of one listener's trials held out: 144 networks")
        parts[report.PAIRS] = cross_trial(
            trials, target="culture", where={"subject": "S02"}, settings=settings["pairs"], out=folder(report.PAIRS)
        )
        if not teaches:
            return joined(_TITLE, parts)
        say("A confounded design, without any response")
        drifting = _study(settings, effect=0, order="real", confounds=("order",))
        parts[report.CONFOUNDED] = each_listener(report.CONFOUNDED, drifting)
        return joined(_TITLE, parts, Result("", summary=report.CONTEXT), report.NAMES, report.as_lesson)

    return execute(work, command="demo", arguments={}, settings=settings, data=describe_data(trials), out=options.out)


def _study(settings: Mapping[str, Any], effect: float, order: str, confounds: tuple[str, ...] = ()) -> Trials:
    """With the rhythms of each culture dealt into sets, which are held out in turn."""
    size = {"channels": _CHANNELS, "order": order}
    if "duration_s" not in settings:
        return simulate("rhythm", subjects=_SUBJECTS, effect=effect, settings=size)
    size["duration_s"] = settings["duration_s"]
    trials = simulate("rhythm", subjects=_SUBJECTS, effect=effect, confounds=confounds, settings=size)
    ranks = trials.table.groupby(["subject", "culture"])["stimulus"].rank().astype(int)
    return trials.replace(table=trials.table.assign(rhythm_set=1 + ranks % _SETS))
