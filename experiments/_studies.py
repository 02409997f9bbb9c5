"""The data that several experiments share. Quick runs share their sizes too, and so their compiled programs."""

from pathlib import Path

import miirjax

QUICK_DECODING = {"epochs": 3, "classifier_epochs": 20, "costs": 1}
QUICK_FRAMES = {"epochs": 4, "standardise": True}
"""The published scaling alone needs far more steps than a quick run has."""


def rhythm(path: Path | None, quick: bool, subjects: tuple[str, ...]) -> miirjax.Trials:
    """The rhythm study. A quick simulation has only the `subjects` named."""
    if path or not quick:
        return miirjax.load(path) if path else miirjax.simulate("rhythm")
    size = {"duration_s": 18, "channels": 2}
    return miirjax.simulate("rhythm", subjects=4, effect=5, settings=size).select(where={"subject": list(subjects)})


def openmiir(path: Path | None, quick: bool, conditions: tuple[int, ...]) -> miirjax.Trials:
    if path or not quick:
        return miirjax.load(path) if path else miirjax.simulate("openmiir", settings={"conditions": conditions})
    size = {"channels": 4, "sfreq": 64, "stimuli": (1, 3, 21, 23), "blocks": 4, "conditions": conditions}
    return miirjax.simulate("openmiir", subjects=2, effect=15, settings=size)


def listening(path: Path | None, quick: bool, out: Path) -> tuple[miirjax.Trials, Path | None, list[Path]]:
    """Trials of hearing, the folder of their audio if they name none themselves, and each trial's audio file."""
    size = {"sfreq": 64} | ({"channels": 4, "stimuli": (1, 4, 23, 24), "blocks": 2} if quick else {})
    if path is None and not (path := out / "data").exists():
        miirjax.simulate("openmiir", subjects=2 if quick else None, effect=5 if quick else 1, settings=size, out=path)
    trials = miirjax.load(path)
    if "condition" in trials.table:
        trials = trials.select(where={"condition": 1})
    if not trials.stimuli:
        folder = path.parent / "audio"
        return trials, folder, [next(folder.glob(f"{name}.*")) for name in trials.labels("stimulus")]
    keys = trials.labels("sound" if "sound" in trials.table else "stimulus")
    return trials, None, [trials.stimuli[str(key)].audio for key in keys]


def thesis_design(condition: int) -> dict:
    """One model for all subjects learns from heard trials, and is tested on one condition of the third block."""
    return {
        "target": "stimulus",
        "split": "leave-out:block",
        "pool": True,
        "where": {"condition": sorted({1, condition})},
        "train": {"condition": 1},
        "test": {"condition": condition, "block": 3},
        "recipe": "published",
    }
