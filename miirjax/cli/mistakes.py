"""What to say of a flag that a command does not have."""

import difflib

from cyclopts import App

from miirjax.errors import listing

_ALIKE = 0.75
# Flags of `prepare`, and the settings that do the same for one run.
_AS_SETTINGS = {"--band": "band_hz=LOW-HIGH", "--resample": "sfreq=HZ"}
_WITH_THOSE_SETTINGS = ("decode", "isc", "trf", "tempo", "erp")


def unknown_flag(app: App, command: str, typed: str) -> str:
    flag = typed.partition("=")[0]
    flags = {
        name: [spelling for argument in app[name].assemble_argument_collection() for spelling in argument.names]
        for name in app
        if not name.startswith("-")
    }
    if command not in flags:
        return f"Give a command before {flag}. miirjax --help lists them."
    text = f"{command} has no option {flag}."
    if others := [name for name, own in flags.items() if flag in own]:
        text += f" It belongs to {listing(others, 4)}."
    elif alike := difflib.get_close_matches(flag, flags[command], n=1, cutoff=_ALIKE):
        return f"{text} Did you mean {alike[0]}?"
    if flag in _AS_SETTINGS and command in _WITH_THOSE_SETTINGS:
        return f"{text} For this run alone, use --set {_AS_SETTINGS[flag]}."
    settings = ", and settings go through --set NAME=VALUE" if "--set" in flags[command] else ""
    return f"{text} miirjax {command} --help lists its own{settings}."
