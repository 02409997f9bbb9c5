"""The calls that wrote the sample runs of what 0.2.0 added, with this folder's `0.2.0` as the working directory."""

from tests.formats.samples import LAGS

BY_HALF = {"target": "stimulus", "split": "leave-out:half"}
DEEP = {"network_epochs": 3, "network_batch_size": 4, "network_rate": 0.01, "inner_folds": 2}
TWO_INNER_FOLDS = {"inner_folds": 2}

CALLS_0_2_0 = {
    "auto": ("decode", BY_HALF | {"method": "auto", "pool": True, "settings": TWO_INNER_FOLDS}),
    "spectrum": ("decode", BY_HALF | {"method": "spectrum+lda", "settings": TWO_INNER_FOLDS}),
    "covariance": ("decode", BY_HALF | {"method": "covariance+lda", "settings": TWO_INNER_FOLDS}),
    "eegnet": ("decode", BY_HALF | {"method": "eegnet", "settings": DEEP}),
    "shallow": ("decode", BY_HALF | {"method": "shallow", "settings": DEEP}),
    "retrieve-series": ("retrieve", BY_HALF | {"features": "series", "settings": LAGS}),
    "retrieve-cca": ("retrieve", BY_HALF | {"features": "series", "method": "cca", "settings": LAGS}),
    "reconstruct-series": ("reconstruct", BY_HALF | {"features": "series", "settings": LAGS}),
    "trf-audio": ("trf", {"audio": "audio", "settings": LAGS}),
    "trf-series": ("trf", {"features": "series", "settings": LAGS}),
    "trf-events": ("trf", {"features": "events", "null": "shifted", "settings": LAGS}),
}
