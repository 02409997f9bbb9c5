"""What OpenMIIR and its excerpt publish, where, and what is known of each file."""

from collections.abc import Sequence
from pathlib import Path

from miirjax.datasets.contract import Remote, Source
from miirjax.datasets.hosts import MB, Host
from miirjax.datasets.openmiir import design, layout

_REPOSITORY = Host(
    "https://raw.githubusercontent.com/sstober/openmiir/f3418202d8ae9311e9d69238fba694dc437232f8/",
    Path(__file__).with_name("openmiir.sha256"),
)
_EXCERPT = Host(
    "https://raw.githubusercontent.com/sstober/ismir2016-brainbeats/df5804a3e1c336fa5349c0b79ca36c5787834766/data/",
    Path(__file__).with_name("openmiir-excerpt.sha256"),
)
_RAW_HOSTS = (
    "http://www.ling.uni-potsdam.de/mlcog/OpenMIIR-RawEEG_v1/",
    "http://bmi.ssc.uwo.ca/OpenMIIR-RawEEG_v1/",
)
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


def _raw_files(subjects: Sequence[str]) -> list[Remote]:
    solutions = [f"{layout.ICA_FOLDER}/{layout.ica_name(subject)}" for subject in subjects]
    names = [name for name in _REPOSITORY.checksums if name.startswith("meta/") or name in solutions]
    files = [_REPOSITORY.file(name) for name in names]
    for version, stimuli in ((1, _OWN_V1_AUDIO), (2, design.STIMULI)):
        names = [f"audio/full.v{version}/S{stimulus:02d}_{_AUDIO[stimulus]}.wav" for stimulus in stimuli]
        files += [_REPOSITORY.file(name, 2 * MB) for name in names]
    for subject in subjects:
        urls = tuple(f"{host}{subject}-raw.fif" for host in _RAW_HOSTS)
        files.append(Remote(f"{layout.RAW_FOLDER}/{subject}-raw.fif", urls, _RAW_BYTES[subject], exact=True))
    return files


def _excerpt_files() -> list[Remote]:
    return [_EXCERPT.file(name, 2 * MB if name.endswith(".wav") else MB // 10) for name in _EXCERPT.checksums]


SOURCES = {
    "openmiir": Source(
        "OpenMIIR is by Stober, Sternin, Owen and Grahn (ISMIR 2015), under the PDDL.",
        "The recordings' hosts are often down. The same files are in the torrent at "
        "http://academictorrents.com/details/c18c04a9f18ff7d133421012978c4a92f57f6b9c; "
        "the rest is at https://github.com/sstober/openmiir",
        raw=_raw_files,
        subjects=tuple(_RAW_BYTES),
        left_out=(design.EXCLUDED,),
    ),
    "openmiir-excerpt": Source(
        "The excerpt is by Stober, Prätzlich and Müller (ISMIR 2016), from OpenMIIR, under the PDDL.",
        "The files are in the folder data/ of https://github.com/sstober/ismir2016-brainbeats",
        ready=_excerpt_files,
    ),
}
