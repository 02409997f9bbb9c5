"""The settings of a command that searches no grid."""

from collections.abc import Collection

from miirjax.options import ErpOptions, ReconstructOptions, RetrieveOptions, SsepOptions, TappingOptions, TempoOptions
from miirjax.runs.run import begun_run
from miirjax.settings import Settings, as_recorded, override


def analysis_settings(
    command: str,
    defaults: Settings,
    options: TempoOptions | ErpOptions | SsepOptions | TappingOptions | RetrieveOptions | ReconstructOptions,
    derived: Collection[str] = (),
) -> Settings:
    """The user's changes to the defaults. A run that is in `out` already keeps the defaults that it began with.

    Args:
        derived: The settings that follow from other options, and so were no defaults.
    """
    if begun := begun_run(options.out, command):
        defaults = as_recorded(defaults, begun["settings"], {*derived, *(begun["arguments"].get("settings") or ())})
    return override(defaults, options.settings)
