"""Time a real job from start to end: the 144 held-out pairs of one subject of the rhythm study."""

import time

from miirjax.commands.sweep import cross_trial
from miirjax.datasets.simulate import simulate
from miirjax.progress import say
from miirjax.report.bench import PairsTime
from miirjax.training.cache import without_cache


def time_pairs(devices: int) -> PairsTime:
    """With `cross_trial`'s defaults. Fits stop when they have learned, so the subject is simulated and not noise."""
    trials = simulate("rhythm", subjects=1)
    say("Timing the 144 pairs of one simulated subject")
    started = time.perf_counter()
    with without_cache():
        result = cross_trial(trials, target="culture", model="J", devices=devices)
    return PairsTime(
        devices=devices,
        models=sum(len(stage["number"]) for stage in result.record["saved_models"]),
        total_s=time.perf_counter() - started,
        compile_s=result.record["timings"]["compile_s"],
    )
