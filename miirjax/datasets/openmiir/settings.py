"""What `prepare --set` changes in the cleaning of raw recordings."""

import dataclasses
from typing import Literal

from miirjax.datasets.openmiir import design
from miirjax.settings import setting


@dataclasses.dataclass(frozen=True)
class OpenmiirCleaning:
    ica: Literal["auto", "published", "fit", "none"] = setting("auto")
    reference: Literal["none", "mastoids"] = setting("none")
    conditions: tuple[int, ...] = setting(design.CONDITIONS, least=1, below=5)
    normalise: bool = setting(False)
