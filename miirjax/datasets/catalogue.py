"""What each study publishes, where, and what is known of each file."""

import functools
from collections.abc import Sequence
from importlib import resources
from typing import NamedTuple
from urllib.parse import quote

from miirjax.datasets.nmedt import behaviour
from miirjax.datasets.nmedt import design as nmedt
from miirjax.datasets.openmiir import design as openmiir
from miirjax.datasets.openmiir import layout

MB = 1_000_000

_OPENMIIR = "https://raw.githubusercontent.com/sstober/openmiir/f3418202d8ae9311e9d69238fba694dc437232f8/"
_OPENMIIR_RAW = (
    "http://www.ling.uni-potsdam.de/mlcog/OpenMIIR-RawEEG_v1/",
    "http://bmi.ssc.uwo.ca/OpenMIIR-RawEEG_v1/",
)
_EXCERPT = (
    "https://raw.githubusercontent.com/sstober/ismir2016-brainbeats/df5804a3e1c336fa5349c0b79ca36c5787834766/data/"
)
_NMEDT = "https://stacks.stanford.edu/file/druid:jn859kj8079/"

_RAW_BYTES = {
    "P01": 683_990_507,
    "P04": 684_505_792,
    "P05": 695_840_906,
    "P06": 671_533_928,
    "P07": 695_657_366,
    "P09": 693_134_644,
    "P11": 751_163_645,
    "P12": 705_856_062,
    "P13": 713_400_882,
    "P14": 700_200_137,
}
_SONGS = ("Chim Chim Cheree", "Take Me Out To The Ballgame", "Jingle Bells", "Mary Had A Little Lamb")
_AUDIO = {
    **{number: f"{song}_lyrics" for number, song in enumerate(_SONGS, 1)},
    **{number: f"{song}_no lyrics" for number, song in enumerate(_SONGS, 11)},
    **dict(enumerate(("EmperorWaltz", "Harry Potter Theme", "Star Wars Theme", "Eine kleine Nachtmusic"), 21)),
}
_OWN_V1_AUDIO = (1, 2, 11, 12, 22)


class Remote(NamedTuple):
    """`name` is the path in the study's folder. `n_bytes` is an estimate unless `exact`."""

    name: str
    urls: tuple[str, ...]
    n_bytes: int
    exact: bool = False
    sha256: str | None = None


class Study(NamedTuple):
    credit: str
    by_hand: str
    subjects: Sequence[str] = ()


STUDIES = {
    "openmiir": Study(
        "OpenMIIR is by Stober, Sternin, Owen and Grahn (ISMIR 2015), under the PDDL.",
        "The recordings' hosts are often down. The same files are in the torrent at "
        "http://academictorrents.com/details/c18c04a9f18ff7d133421012978c4a92f57f6b9c; "
        "the rest is at https://github.com/sstober/openmiir",
        tuple(_RAW_BYTES),
    ),
    "openmiir-excerpt": Study(
        "The excerpt is by Stober, Prätzlich and Müller (ISMIR 2016), from OpenMIIR, under the PDDL.",
        "The files are in the folder data/ of https://github.com/sstober/ismir2016-brainbeats",
    ),
    "nmedt": Study(
        "NMED-T is by Losorelli, Nguyen, Dmochowski and Kaneshiro (ISMIR 2017), under CC BY.",
        "The files are listed at https://purl.stanford.edu/jn859kj8079",
        nmedt.SUBJECTS,
    ),
}


def remote_files(study: str, subjects: Sequence[str], raw: bool) -> list[Remote]:
    """The small files first."""
    if study == "openmiir":
        return _openmiir_files(subjects)
    if study == "openmiir-excerpt":
        sizes = {name: 2 * MB if name.endswith(".wav") else MB // 10 for name in _checksums(study)}
        return [_remote(study, name, _EXCERPT, n_bytes) for name, n_bytes in sizes.items()]
    files = [_remote(study, name, _NMEDT, 0) for name in (behaviour.RATINGS, behaviour.DEMOGRAPHICS, "TapIt.zip")]
    if not raw:
        return files + [_remote(study, f"song{song}_Imputed.mat", _NMEDT, 690 * MB) for song in nmedt.SONGS]
    names = [f"{subject[1:]}_{session}_raw.mat" for subject in subjects for session in (1, 2)]
    return files + [Remote(f"raw/{name}", (_NMEDT + name,), 800 * MB) for name in names]


def _openmiir_files(subjects: Sequence[str]) -> list[Remote]:
    solutions = [f"{layout.ICA_FOLDER}/{layout.ica_name(subject)}" for subject in subjects]
    names = [name for name in _checksums("openmiir") if name.startswith("meta/") or name in solutions]
    files = [_remote("openmiir", name, _OPENMIIR, 0) for name in names]
    for version, stimuli in ((1, _OWN_V1_AUDIO), (2, openmiir.STIMULI)):
        names = [f"audio/full.v{version}/S{stimulus:02d}_{_AUDIO[stimulus]}.wav" for stimulus in stimuli]
        files += [_remote("openmiir", name, _OPENMIIR, 2 * MB) for name in names]
    for subject in subjects:
        urls = tuple(f"{host}{subject}-raw.fif" for host in _OPENMIIR_RAW)
        files.append(Remote(f"{layout.RAW_FOLDER}/{subject}-raw.fif", urls, _RAW_BYTES[subject], exact=True))
    return files


def _remote(study: str, name: str, base: str, n_bytes: int) -> Remote:
    return Remote(name, (base + quote(name),), n_bytes, sha256=_checksums(study).get(name))


@functools.cache
def _checksums(study: str) -> dict[str, str]:
    lines = (resources.files(__package__) / "checksums.sha256").read_text().splitlines()
    entries = (line.partition(f"  {study}/") for line in lines)
    return {name: digest for digest, _, name in entries if name}
