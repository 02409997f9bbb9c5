"""False alarms of the design checks and of the audit's permutation test, on data sets that hold nothing."""

import argparse
import collections

import numpy as np

import miirjax
from miirjax.commands.audit.refits import Refits
from miirjax.commands.audit.verdict import SIGNIFICANCE
from miirjax.commands.pipelines import pipeline_of
from miirjax.evaluation.confounds import ALPHA, check_design
from miirjax.evaluation.splits import make_folds
from miirjax.evaluation.statistics import binomial_interval
from miirjax.methods.own_code import NO_OWN_CODE
from miirjax.progress import tracked
from miirjax.training.fleet import Fleet


def null_trials(rng: np.random.Generator) -> miirjax.Trials:
    """Three subjects with four blocks of twelve trials each. Labels are random, and the noise drifts."""
    subject, order = np.divmod(np.arange(144), 48)
    signals = rng.standard_normal((144, 2, 32)) + 0.02 * order[:, None, None]
    table = {"subject": subject, "order": order, "block": order // 12, "label": rng.permutation(np.arange(144) % 2)}
    return miirjax.Trials(signals, 32, table, lengths=np.append(24, rng.integers(24, 33, 143)))


def show(name: str, alarms: int, count: int, nominal: float) -> None:
    interval = "95% interval {:.1%} to {:.1%}".format(*binomial_interval(alarms, count))
    print(f"{name}: {alarms} of {count} = {alarms / count:.1%} ({interval}), nominal {nominal:.0%}")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--designs", type=int, default=2000)
parser.add_argument("--audits", type=int, default=200)
options = parser.parse_args()
rng = np.random.default_rng(0)

found: collections.Counter[str] = collections.Counter()
for _ in tracked(range(options.designs), "Design checks"):
    trials = null_trials(rng)
    found.update(
        f.id for f in check_design(trials, "label", make_folds(trials, "leave-out:block"), np.zeros(len(trials)))
    )
for check in ("order-confound", "subject-confound", "length-confound"):
    show(check, found[check], options.designs, ALPHA)

run = miirjax.decode(null_trials(rng), target="label", method="raw+svm", split="leave-out:block")
pipeline, alarms = pipeline_of(run, "audit"), 0
for seed in tracked(range(options.audits), "Permutation tests"):
    refits = Refits(pipeline, null_trials(rng), pipeline.recorded_options(run.record), NO_OWN_CODE, 19, seed, Fleet())
    alarms += refits.permutation(Fleet())[0]["p"] <= SIGNIFICANCE
show("permutation test", alarms, options.audits, SIGNIFICANCE)
