"""What `prepare --set` changes in the cleaning of raw recordings."""

import dataclasses
from typing import Literal

from miirjax.settings import setting


@dataclasses.dataclass(frozen=True)
class NmedtCleaning:
    ica: Literal["fit", "none"] = setting("fit")
    eog: Literal["default", "bipolar"] = setting("default")
    eye_correlation: float = setting(0.3, above=0)
    bad_uv: float = setting(220.0, above=0)
    bad_after_ica_uv: float = setting(50.0, above=0)
    transient_sd: float = setting(4.0, above=1)
