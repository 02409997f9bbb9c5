"""Each command's options, declared once. Its signature, docstring, flags and record are all made from them.

    @declared
    class TempoOptions(Selecting, Written):
        '''What `miirjax --help` says of the command.'''

        octaves: int = option(default=2, help="How many octaves to search.")

    @command(TempoOptions)
    def tempo(data: Data, options: TempoOptions) -> Result:  # called as tempo(data, octaves=3, out="runs/a")
        options = dataclasses.replace(options, begun=begun_run(options.out, "tempo"))
        ...
        return execute(work, command="tempo", arguments=options.recorded(), out=options.out, ...)

A command resolves an option with `dataclasses.replace` before it records it. `TempoOptions.from_record(result.record)`
gives a stored run's options back. Nothing here imports NumPy, pandas or JAX, so that `--help` is fast.
"""

from miirjax.options.analyses import (
    ComponentsOptions,
    ErpOptions,
    FiguresOptions,
    InfoOptions,
    IscOptions,
    ReconstructOptions,
    RetrieveOptions,
    SsepOptions,
    TappingOptions,
    TempoOptions,
)
from miirjax.options.classifiers import (
    AuditOptions,
    BenchOptions,
    CrossTrialOptions,
    DecodeOptions,
    DemoOptions,
    FrameOptions,
    PredictOptions,
    SweepOptions,
)
from miirjax.options.declaration import Options
from miirjax.options.signature import command

__all__ = [
    "AuditOptions",
    "BenchOptions",
    "ComponentsOptions",
    "CrossTrialOptions",
    "DecodeOptions",
    "DemoOptions",
    "ErpOptions",
    "FiguresOptions",
    "FrameOptions",
    "InfoOptions",
    "IscOptions",
    "Options",
    "PredictOptions",
    "ReconstructOptions",
    "RetrieveOptions",
    "SsepOptions",
    "SweepOptions",
    "TappingOptions",
    "TempoOptions",
    "command",
]
