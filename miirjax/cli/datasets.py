"""Commands that fetch or simulate a study."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

import miirjax
from miirjax.cli.options import assignments, comma_list
from miirjax.datasets.studies import downloadable_studies, simulated_studies

if TYPE_CHECKING:
    SimulatedStudy = str
    DownloadableStudy = str
else:
    SimulatedStudy, DownloadableStudy = Literal[*simulated_studies()], Literal[*downloadable_studies()]


def simulate(
    study: Annotated[SimulatedStudy, Parameter(help="The study whose design to follow.")],
    /,
    *,
    subjects: Annotated[int | None, Parameter(help="How many. By default, as many as in the study.")] = None,
    effect: Annotated[float, Parameter(help="The size of the response to the music; 0 leaves none.")] = 1.0,
    seed: Annotated[int, Parameter(help="The random seed.")] = 0,
    confound: Annotated[tuple[str, ...], Parameter(help="Plant an artefact that predicts the label. Repeatable.")] = (),
    native: Annotated[bool, Parameter(help="Write the study's own files instead of a trials folder.")] = False,
    set: Annotated[tuple[str, ...], Parameter(help="Change a size: NAME=VALUE. Repeatable.")] = (),
    out: Annotated[Path | None, Parameter(help="A new folder. By default, simulated-STUDY.")] = None,
) -> None:
    """Simulate a study, with known sources and optional confounds."""
    out = out or Path(f"simulated-{study}")
    trials = miirjax.simulate(
        study,
        subjects=subjects,
        effect=effect,
        seed=seed,
        confounds=comma_list(",".join(confound)),
        native=native,
        settings=assignments("--set", set),
        out=out,
    )
    written = f"Native files: {out}\nWhat was planted in them: {out / 'planted'}" if native else f"Trials: {out}"
    print(f"{trials}\n\n{written}")


def download(
    study: Annotated[DownloadableStudy, Parameter(help="The study to fetch.")],
    folder: Annotated[Path, Parameter(name="DIR", help="Where to put it. Good files that are there are kept.")],
    /,
    *,
    subjects: Annotated[str | None, Parameter(help="Only these people's raw recordings: P01,P04.")] = None,
    raw: Annotated[bool, Parameter(help="NMED-T's raw recordings instead of its cleaned songs.")] = False,
    mirror: Annotated[str | None, Parameter(help="The address of a copy to use instead of the authors' hosts.")] = None,
) -> None:
    """Download a study's published files, check them, and say how to fetch any that fail."""
    from miirjax.datasets.download import fetches_raw

    miirjax.download(study, folder, subjects=comma_list(subjects or ""), raw=raw, mirror=mirror)
    if fetches_raw(study, raw):
        print(f"Done. Next: miirjax prepare {folder / 'raw' if raw else folder} --out {folder}-trials")
    else:
        print(f"Done. Give {folder} to any command as DATA, such as: miirjax info {folder}")


COMMANDS = (simulate, download)
