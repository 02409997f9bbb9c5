"""One field gives an option its keyword, docstring entry, flag and place in the record."""

import dataclasses
import inspect
import json
import re
import types
from pathlib import Path

import pytest
from cyclopts import App

import miirjax
from miirjax import options
from miirjax.cli import app, commands
from miirjax.options.declaration import declared, option

FORMATS = Path(__file__).parents[1] / "formats" / "v1"
# As release 0.1.0 named them. The paths need not exist.
FOLDERS = {
    "demo": "demo-139187",
    "sweep /eeg/a.npz --target culture": "sweep-a-28e33e",
    "sweep /eeg/a.npz --target culture --model I,J --pool-by group --set epochs=1,2 --where subject=S01 --devices 2": (
        "sweep-a-adc52b"
    ),
    "sweep /eeg/a.npz --target culture --pool --split leave-out:block --cue keep --seed 3 --seeds 2": "sweep-a-81c624",
    "cross-trial /eeg/a.npz --target culture --channels Cz,Pz --recipe published --in-flight 4": "cross-trial-a-a7ca3f",
    "decode /eeg/b --target stimulus": "decode-b-b8a879",
    "decode /eeg/b --target meter --method sce+svm --train c=1 --test c=2,3 --similarity s.csv --pairs "
    "--ratings r.csv": "decode-b-3e2c36",
    "components /eeg/b --by condition": "components-b-0f357d",
    "tempo /eeg/b --method autocorrelation --audio wav": "tempo-b-0674e9",
    "erp /eeg/b --set meter=4": "erp-b-974631",
    "ssep /eeg/b --frequencies 40,45 --no-phase-locked": "ssep-b-af85e9",
    "ssep /eeg/b --frequencies , --channels ,": "ssep-b-1ea394",
    "tapping /eeg/taps.csv --where subject=S01": "tapping-taps-55b2d0",
    "retrieve /eeg/b --audio wav --seed 1": "retrieve-b-ce3ba8",
    "reconstruct /eeg/b --pool": "reconstruct-b-76e9ad",
    "predict /eeg/run /eeg/b": "predict-run-99f226",
}


@declared
class Later(options.ErpOptions):
    """`erp` with one more option."""

    smoothing_s: float = option(default=0.0, help="How far to smooth.")


@options.command(Later)
def later(data, options):
    """Do it.

    Args:
        target: In its own
            words.

    Returns:
        What it was given.
    """
    return data, options


@pytest.fixture
def calls(monkeypatch):
    """The keywords of each call that the command line makes, in place of the work."""
    made = []

    def note(*_, **keywords):
        made.append(keywords)
        return types.SimpleNamespace(folder=None)

    for command in commands.COMMANDS:
        monkeypatch.setitem(vars(miirjax), command.__name__, note)
    return made


@pytest.mark.parametrize(("line", "name"), FOLDERS.items())
def test_default_folders_keep_their_released_names(cli, calls, line, name):
    assert cli(*line.split())[0] == 0
    assert calls[0]["out"] == Path("runs", name)


def test_a_new_field_is_a_flag_that_renames_the_folder_only_when_used(calls):
    own = App(result_action="return_value")
    own.command(commands.shell_command("erp", Later, commands._DATA))
    for more in ([], ["--smoothing-s", "0"], ["--smoothing-s", "0.5"]):
        own(["erp", "/eeg/b", "--set", "meter=4", *more], exit_on_error=False)
    assert [call["smoothing_s"] for call in calls] == [0, 0, 0.5]
    assert [call["out"].name == FOLDERS["erp /eeg/b --set meter=4"] for call in calls] == [True, True, False]


def test_a_new_field_is_a_documented_and_recorded_keyword():
    data, given = later(data="eeg", smoothing_s=0.5, out="here")
    assert (data, given) == ("eeg", Later(smoothing_s=0.5, out="here"))
    assert given.recorded() == options.ErpOptions().recorded() | {"smoothing_s": 0.5}
    assert "smoothing_s: float = 0.0" in str(inspect.signature(later))
    assert re.findall(r"^    (\w+): ", later.__doc__, re.MULTILINE) == list(inspect.signature(later).parameters)
    for text in ("smoothing_s: How far to smooth.", "target: In its own\n        words.", "\n\nReturns:\n"):
        assert text in later.__doc__


@pytest.mark.parametrize(
    ("inputs", "keywords", "said"),
    [
        (["eeg"], {"smooth": 1}, "got an unexpected keyword argument 'smooth'"),
        (["eeg"], {"begun": {}}, "got an unexpected keyword argument 'begun'"),
        (["eeg", 0.5], {}, "too many positional"),
        ([], {}, "missing a required argument: 'data'"),
    ],
)
def test_a_wrong_call_is_a_type_error(inputs, keywords, said):
    with pytest.raises(TypeError, match=rf"later\(\) {said}"):
        later(*inputs, **keywords)


@pytest.mark.parametrize("command", ["decode", "sweep", "retrieve", "reconstruct"])
def test_stored_runs_give_their_options_back(command):
    record = json.loads((FORMATS / command / "run.json").read_text())
    stored = getattr(options, f"{command.capitalize()}Options").from_record(record)
    assert stored.recorded().items() >= record["arguments"].items()
    assert dataclasses.replace(stored, seed=1).begun == {name: record[name] for name in ("arguments", "settings")}


def test_an_option_that_a_stored_run_lacks_takes_its_default():
    assert Later.from_record({"arguments": {"target": "song"}, "settings": {}}) == Later(target="song")


def test_own_code_is_not_recorded():
    given = options.DecodeOptions(target="song", method={"mine": object(), "theirs": "raw+svm"}, module=object())
    assert json.loads(json.dumps(given.recorded()))["method"] == {"mine": None, "theirs": "raw+svm"}


@pytest.mark.parametrize("command", [one.__name__.replace("_", "-") for one in commands.COMMANDS])
def test_help_shows_every_flag(cli, command):
    shown = set(re.findall(r"^│[ *]*(--[\w-]+)", cli(command, "--help")[1], re.MULTILINE))
    assert shown - {"--no-phase-locked"} == {
        one.name for one in app[command].assemble_argument_collection() if one.name.startswith("--")
    }


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("bench --devices many", "--devices takes whole numbers"),
        ("erp eeg --set meter", "--set takes NAME=VALUE"),
        ("decode eeg --target song --train heard", "--train takes NAME=VALUE"),
        ("sweep eeg --target song --module net", "--module"),
    ],
)
def test_a_wrong_flag_is_named(cli, calls, line, said):
    status, output = cli(*line.split())
    assert (status, said in output, calls) == (2, True, [])
