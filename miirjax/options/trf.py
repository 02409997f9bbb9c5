"""The options of `trf`."""

from collections.abc import Sequence
from typing import Literal

from miirjax.options.declaration import declared, option
from miirjax.options.listening import WithFeatures
from miirjax.options.parts import Comparing, Cued, Designed, Masking, WithSettings, Written


@declared
class TrfOptions(WithFeatures, Designed, Comparing, Masking, Cued, WithSettings, Written):
    """Fit temporal response functions: which features of the music explain which channels, and when."""

    null: Literal["mismatched", "shifted"] = option(
        default="mismatched", help="What the heard features must beat: those of other songs, or their own out of time."
    )
    seed: int = option(default=0, help="The seed for drawing the null. Nothing else is random.")
    units: Sequence[str] | None = option(
        default=None,
        help="The column that joins the versions of one song. By default it is read from the table.",
        flag="list",
    )
