"""What a reader must know before trusting a result."""

import dataclasses
from typing import Literal


@dataclasses.dataclass(frozen=True)
class Finding:
    """A caution about a result.

    Attributes:
        id: A stable name, such as `order-confound`.
        evidence: What was seen, with its figures.
        remedy: What to run or change instead.
        level: `caution` may change the conclusion; `note` only informs.
    """

    id: str
    evidence: str
    remedy: str = ""
    level: Literal["caution", "note"] = "caution"
