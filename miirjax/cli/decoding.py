"""Commands for spatial filters."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import miirjax
from miirjax.cli import options
from miirjax.cli.options import ALL_DEVICES, DEFAULT_METHOD, EVERYTHING, Hardware, Method, Selection, launch

_METHODS = (
    "FEATURES+CLASSIFIER, several joined by commas. Features: raw, mean, pca, sce, corrca. "
    "Classifiers: svm, nn, template, cnn. Also end-to-end and dummy."
)
_SPLIT = "leave-out:COLUMN. By default, blocks or recordings if there are any, else repetitions."


def decode(
    data: options.Data,
    /,
    *,
    target: options.Target,
    method: Annotated[str, Parameter(help=_METHODS)] = "corrca+svm",
    split: Annotated[str | None, Parameter(help=_SPLIT)] = None,
    pool: options.Pool = False,
    train: Annotated[tuple[str, ...], Parameter(help="Train only on these: COLUMN=V1,V2. Repeatable.")] = (),
    test: Annotated[tuple[str, ...], Parameter(help="Test only on these: COLUMN=V1,V2. Repeatable.")] = (),
    features_from: Annotated[str | None, Parameter(help="Learn the filters on this column's labels.")] = None,
    similarity: Annotated[Path | None, Parameter(help="A square table of how alike stimuli are, for sce.")] = None,
    pairs: Annotated[bool, Parameter(help="Also classify every pair of classes.")] = False,
    ratings: Annotated[
        Path | None, Parameter(help="A square table of rated similarity, to set against errors.")
    ] = None,
    cue: options.Cue = None,
    seed: options.Seed = 0,
    seeds: options.Seeds = 1,
    out: options.Out = None,
    selection: Selection = EVERYTHING,
    tuning: Method = DEFAULT_METHOD,
    hardware: Hardware = ALL_DEVICES,
) -> None:
    """Classify trials by their time courses, through learned spatial filters."""
    launch(
        miirjax.decode,
        data,
        out=out,
        options=(hardware, selection, tuning),
        target=target,
        method=method,
        split=split,
        pool=pool,
        train=options.assignments("--train", train) or None,
        test=options.assignments("--test", test) or None,
        features_from=features_from,
        similarity=similarity,
        pairs=pairs,
        ratings=ratings,
        cue=cue,
        seed=seed,
        seeds=seeds,
    )


def components(
    data: options.Data,
    /,
    *,
    by: Annotated[str | None, Parameter(help="The column of conditions to compare. By default, condition.")] = None,
    cue: options.Cue = None,
    out: options.Out = None,
    selection: Selection = EVERYTHING,
    method: Method = DEFAULT_METHOD,
) -> None:
    """Map each condition's principal components, and correlate perception with imagination."""
    launch(miirjax.components, data, out=out, options=(selection, method), by=by, cue=cue)


COMMANDS = (decode, components)
