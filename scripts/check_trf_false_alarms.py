"""How often the group tests of `trf` reach p = 0.05 on simulated listeners in whom there is nothing to find.

Three correlated, smooth features meet red noise that the channels partly share. In the first design the EEG follows
none of them; in the second it follows two, and the tests of the third are counted.
"""

import argparse

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import miirjax
from miirjax.evaluation.statistics import binomial_interval

SFREQ, LISTENERS, SONGS, CHANNELS, N_TIMES = 32, 10, 5, 4, 192
SETTINGS = {"sfreq": SFREQ, "first_lag_s": 0, "last_lag_s": 0.25}


def alarms(rng: np.random.Generator, effect: float) -> dict[str, bool]:
    features = lfilter([1], [1, -0.5], rng.normal(size=(SONGS, 3, N_TIMES)) + rng.normal(size=(SONGS, 1, N_TIMES)))
    shape = (LISTENERS, SONGS, CHANNELS, N_TIMES)
    signals = lfilter([1], [1, -0.8], rng.normal(size=shape) + rng.normal(size=shape)[:, :, :1])
    signals += effect * (np.roll(features[:, :1], 2, axis=-1) - np.roll(features[:, 1:2], 5, axis=-1))
    table = pd.MultiIndex.from_product([range(LISTENERS), range(SONGS)], names=["subject", "stimulus"])
    trials = miirjax.Trials(1e-6 * signals.reshape(-1, *shape[2:]), SFREQ, table.to_frame(index=False))
    tables = miirjax.trf(trials, features=dict(enumerate(features)), settings=SETTINGS).tables
    model, channels, peaks = (
        tables[name].set_index(tables[name].columns[0]) for name in ("model", "channels", "peaks")
    )
    if effect:
        found = {"useless feature": model.loc["feature 3", "p"], "its channels": channels.loc["feature 3", "p"].min()}
        found["its weights"] = peaks.loc["feature 3", "p"]
    else:
        found = {"all features": model["p"].iloc[0], "any channel": channels.loc["all features", "p"].min()}
        found |= {"any feature": model["p"].iloc[1:].min(), "any weight": peaks["p"].min()}
    return {name: p <= 0.05 for name, p in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200)
    studies, rng = parser.parse_args().studies, np.random.default_rng(0)
    for design, effect in {"Noise": 0.0, "Two features matter": 0.3}.items():
        for test, count in pd.DataFrame([alarms(rng, effect) for _ in range(studies)]).sum().items():
            low, high = binomial_interval(count, studies)
            print(
                f"{design}, {test}: {count} of {studies}, {count / studies:.1%} ({low:.1%} to {high:.1%})", flush=True
            )


if __name__ == "__main__":
    main()
