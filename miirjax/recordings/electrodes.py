"""What a channel's name says of it. Nothing here needs MNE."""

import re
from collections.abc import Sequence

# Most formats call every channel EEG, whatever its name says.
_NOT_EEG = (
    r"aux|acc(el\w*)?|gyro\w*|erg[o\d]|gsr|resp|plet|temp|battery|photic|spo2|pulse|ppg"
    r"|counter|interpolated|cq|time(stamps?)?|epoch|trial|block|condition|subject"
    r"|audio|sound|mic(rophone)?|stim ?tra[c]?k|photo ?(diode|cell|sensor)?|diode|metronome|click|tap(s|ping)?"
    r"|pad|drum|fsr|force|button|midi|envelope"
)
_KINDS = {
    "eog": re.compile(r"EOG|^[VH]EO[LRUD]?$", re.IGNORECASE),
    "ecg": re.compile(r"E[CK]G", re.IGNORECASE),
    "emg": re.compile(r"EMG", re.IGNORECASE),
    "stim": re.compile(r"(?<![a-z])(markers?|d?trig(gers?)?|events?)(?![a-z])|^sti ?\d+$|^status$", re.IGNORECASE),
    "misc": re.compile(rf"(?<![a-z])({_NOT_EEG})(?![a-z])", re.IGNORECASE),
}
# These hold EEG only where nothing else does. BioSemi's are on the face or the mastoids, or on nothing.
_SPARE_INPUT = re.compile(r"EXG\d|(BIP|DC|AN(ALOG)?|DIGI?(TAL)?)[ _-]?\d*", re.IGNORECASE)
_CALLED_EEG = re.compile(r"EEG[ ._-]?|EXG Channel |RAW_", re.IGNORECASE)
_ROWS = "n|fp|afp?|aff|ff[ct]|f[ct]?|fcc|ftt|t|ttp|tpp?|ccp|cpp?|cb|ppo|poo?|p|oi?|i|m|sp"
_SITE = rf"({_ROWS})(z|0?[1-9]|1[0-2])h?|cz|c[1-6]h|[a-i]\d{{1,3}}|[lr](m|pa)|m[lr]|vref|vertex reference"
_ELECTRODE = re.compile(rf"({_SITE})( ?[-:/_] ?({_SITE}|ref\w*|av\w*|le|car|cms|gnd))?|({_SITE}) ?\(.*\)")
_NUMBERED = re.compile(
    r"(eeg|exg channel|ch(an(nel)?)?|column|electrode|[lrz]{1,2}[a-e]?)?[ ._-]?\d+([lrz][a-e]?|[ab])?"
)


def electrode(name: str) -> str:
    """The place that a name such as `EEG Fp1-REF`, `RAW_TP9` or `Cz..` stands for, in lower case."""
    return re.sub(r"^(eeg[ ._-]?|raw_)|-(ref|le|avg)$|\.+$", "", name.casefold())


def is_electrode(name: str) -> bool:
    """Whether a name is of the 10-05 system, a pair of those, or a cap's letter and number."""
    return bool(_ELECTRODE.fullmatch(electrode(name)))


def is_numbered(name: str) -> bool:
    """Whether a name, such as `ch1` or `EEG 001`, says only where the channel comes in a series."""
    return bool(_NUMBERED.fullmatch(electrode(name)))


def is_anonymous(name: str) -> bool:
    """Whether a name, such as `ch1` or `column 3`, does not even say that the channel is EEG."""
    return is_numbered(name) and not is_electrode(name) and not re.search("e[ex]g|electrode", name, re.IGNORECASE)


def is_eog(name: str) -> bool:
    return bool(_KINDS["eog"].search(name))


def kinds_by_name(names: Sequence[str]) -> dict[str, str]:
    """MNE's types of those channels that are not EEG, by their own names or beside the names of the others."""
    words = {name: re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name) for name in names}
    kinds = {name: kind for name in names for kind, pattern in reversed(_KINDS.items()) if pattern.search(words[name])}
    left = [name for name in names if name not in kinds]
    eeg = [name for name in left if not _SPARE_INPUT.fullmatch(name)] or left
    if sum(bool(_CALLED_EEG.match(name)) for name in eeg) > 1:
        # Headsets mark their EEG by a prefix, among columns of band power, contact quality and the like.
        eeg = [name for name in eeg if _CALLED_EEG.match(name) or is_electrode(name)]
    placed = [name for name in eeg if is_electrode(name)]
    listed = [name for name in eeg if is_electrode(name) or is_numbered(name)]
    eeg = placed if 2 * len(placed) > len(eeg) else listed if 2 * len(listed) >= len(eeg) else eeg
    return kinds | {name: "misc" for name in left if name not in eeg}


def not_electrodes(names: Sequence[str]) -> list[str]:
    """The channels that are not EEG, or whose names say nothing while two or more others are electrodes'."""
    others, some = kinds_by_name(names), sum(map(is_electrode, names)) > 1
    return [name for name in names if name in others or (some and not is_electrode(name) and not is_numbered(name))]
