"""Simulated studies, with known sources and optional confounds."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

from miirjax.datasets.contract import Simulator
from miirjax.datasets.studies import import_part, simulated_studies
from miirjax.errors import InputError, require_choice
from miirjax.settings import Overrides, override
from miirjax.trials import Trials, as_trials


def simulate(
    study: str,
    *,
    subjects: int | None = None,
    effect: float = 1.0,
    seed: int = 0,
    confounds: Sequence[str] = (),
    native: bool = False,
    settings: Overrides | None = None,
    out: str | os.PathLike | None = None,
) -> Trials:
    """Simulate one of the studies. Every output made from the result says that it is simulated.

    Args:
        study: Whose design to follow, such as `rhythm`, `openmiir` or `nmedt`.
        subjects: How many; by default as many as in the study.
        effect: The size of the response to the music; 0 leaves none.
        confounds: Artefacts to plant, which predict the label without any response.
        native: Write the study's own file layout instead of a trials folder.
        settings: Sizes, such as the trials' duration.
        out: A new or empty folder to write the data and the stimuli's audio to.
    """
    require_choice("study", study, studies := simulated_studies())
    simulator: Simulator = import_part(studies[study], "simulator").SIMULATOR
    confounds = (confounds,) if isinstance(confounds, str) else tuple(confounds)
    for confound in confounds:
        require_choice(f"{study} confound", confound, simulator.confounds)
    if subjects is not None and subjects < 1:
        raise InputError(f"--subjects must be at least 1, not {subjects}.")
    if not (math.isfinite(effect) and effect >= 0) or seed < 0:
        raise InputError("--effect and --seed must be zero or positive.")
    folder = None if out is None else Path(out).expanduser()
    if native and folder is None:
        raise InputError("Native files need a folder. Give --out.")
    if folder is not None and folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} already exists and is not empty. Choose another --out.")
    trials = simulator.run(
        override(simulator.settings, settings),
        subjects=subjects,
        effect=effect,
        seed=seed,
        confounds=confounds,
        native=native,
        out=folder,
    )
    return as_trials(trials, folder)
