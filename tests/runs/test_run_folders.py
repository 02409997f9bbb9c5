import errno
import io
import json
import os
import sys

import filelock
import numpy as np
import pandas as pd
import pytest

import miirjax
from miirjax import Finding, InputError, Result
from miirjax.cli import run as run_command
from miirjax.cli.options import assignments
from miirjax.report.content import Bars, Boxes, Chart, Heatmap, Histogram, Lines, Points, Scalp, Table
from miirjax.runs.run import describe_data, execute
from tests.toys import tones

TRIALS = tones()
HOSTILE = ["=cmd()", "<script>x</script>", "007", "$\\bad{$", "[red]é", "NA"]


def work(_):
    panels = [
        Lines(x=[1, 10], series={"a": [1, np.nan]}, bands={"a": ([0, 0], [2, 2])}, log_x=True, marks={"m": [2]}),
        Points(series={"a": ([1], [2])}, diagonal=True),
        Bars(categories=HOSTILE, series={"a": np.arange(6)}, levels={"chance": 1}),
        Histogram(edges=[0, 1], series={"a": [3]}),
        Boxes(groups={"a": [1, 2, np.nan]}),
        Heatmap(values=[[1, np.nan]], colour_label="c", rows=["r"], columns=["a", "b"]),
        Scalp(values=[1, -1, 0, 2], channels=list("abcd"), positions=np.eye(4, 3) + 0.1, colour_label="w"),
    ]
    labels = pd.DataFrame({"true": HOSTILE, "trial": range(6)})
    return Result(
        HOSTILE[1],
        tables=[Table("labels", "Labels", labels, headline=True)],
        charts=[Chart("all", "All", panels)],
        predictions=labels,
        findings=[Finding("test", HOSTILE[1])],
    )


def run(out, work=work, trials=TRIALS, **changes):
    call = {"command": "toy", "arguments": {"seed": 0, "test": {"a": 1}}, "settings": {"J": {"epochs": 3}}} | changes
    return execute(work, data=describe_data(trials), out=out, **call)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return run(tmp_path_factory.mktemp("run"))


def test_a_run_folder_opens_whole(finished):
    loaded = miirjax.load_run(finished.folder)
    assert (loaded.record, loaded.findings, str(loaded)) == (finished.record, finished.findings, str(finished))
    assert loaded.predictions["true"].tolist() == loaded.tables["labels"]["true"].tolist() == HOSTILE
    assert loaded._repr_html_() == finished._repr_html_()


def test_users_text_stays_text(finished):
    assert "<script>" not in (finished.folder / "report.html").read_text()
    assert "\n'=cmd()" in (finished.folder / "predictions.csv").read_text()
    assert "[red]é" in str(finished)


def test_the_same_run_is_returned_untouched_even_with_a_new_column(finished, capsys):
    before = (finished.folder / "results.json").stat().st_mtime_ns
    again = run(finished.folder, work=None, trials=TRIALS.replace(table=TRIALS.table.assign(note="x")))
    assert again.title == finished.title
    assert (finished.folder / "results.json").stat().st_mtime_ns == before
    assert "Nothing is overwritten" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "difference"),
    [
        ({"settings": {"J": {"epochs": 4}}}, "epochs was 3 and is now 4"),
        ({"arguments": {"seed": 1, "test": {"a": 1}}}, "seed was 0 and is now 1"),
        ({"arguments": {"seed": 0, "test": {"a": 1, "b": 2}}}, "test was"),
        ({"command": "other"}, "its command was toy"),
        ({"trials": tones(effect=2)}, "other samples"),
        ({"trials": TRIALS.replace(table=TRIALS.table.assign(block=1))}, "column 'block' had other values"),
    ],
)
def test_another_run_is_refused_with_the_difference(finished, changes, difference):
    with pytest.raises(InputError, match=difference):
        run(finished.folder, **changes)


def test_other_files_are_never_written_over(tmp_path, finished):
    (tmp_path / "report.html").write_text("mine")
    for write in (run, finished.save):
        with pytest.raises(InputError, match="Choose another"):
            write(tmp_path)
    assert (tmp_path / "report.html").read_text() == "mine"


def test_two_runs_cannot_write_one_folder(tmp_path):
    with filelock.FileLock(tmp_path / ".lock"), pytest.raises(InputError, match="Another run is writing"):
        run(tmp_path)


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_used_with_a_warning(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with pytest.warns(miirjax.DataWarning, match=f"without locks .{os.strerror(number)}"):
        run(tmp_path, work=lambda _: Result("Unlocked"))
    assert miirjax.load_run(tmp_path).title == "Unlocked"


@pytest.mark.parametrize(("encoding", "name"), [("cp1252", r"é\u97f3"), ("ascii", r"\xe9\u97f3"), ("utf-8", "é音")])
def test_output_survives_the_encoding_of_a_windows_pipe(tmp_path, monkeypatch, encoding, name):
    TRIALS.replace(table=TRIALS.table.assign(song="é音")).save(tmp_path / "data")
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    assert run_command(["info", str(tmp_path / "data")]) == 0
    printed = pipe.buffer.getvalue().decode(encoding)
    assert name in printed
    assert ("───" if encoding == "utf-8" else "---") in printed


def test_a_run_that_stored_nothing_does_not_block_its_folder(tmp_path):
    with pytest.raises(ZeroDivisionError):
        run(tmp_path, work=lambda _: 1 / 0)
    assert run(tmp_path, work=lambda _: Result("Second"), command="other").folder == tmp_path


def test_newer_and_damaged_runs_are_refused(tmp_path):
    for content, message in ((json.dumps({"format_version": 2}), "Upgrade miirjax"), ("{", "damaged")):
        (tmp_path / "results.json").write_text(content)
        with pytest.raises(InputError, match=message):
            miirjax.load_run(tmp_path)


def test_simulated_data_are_labelled_in_every_output(tmp_path):
    result = run(tmp_path, trials=TRIALS.replace(provenance={"simulated": True}))
    assert "simulated" in str(result)
    assert result.figure("all").get_suptitle() == "Simulated data"
    assert pd.read_csv(tmp_path / "predictions.csv")["simulated"].all()
    assert "Simulated data." in (tmp_path / "report.html").read_text()


def test_long_names_stay_apart_and_inside_their_panel():
    names = [f"The second movement of the symphony in a minor key, take {number}" for number in range(3)]
    panels = [Bars(title=name, categories=names, series={"a": [1, 2, 3]}) for name in names]
    figure = Result("", charts=[Chart("long", "", panels)]).figure("long")
    figure.draw_without_rendering()
    first, second, _ = (axes.title.get_window_extent() for axes in figure.axes)
    assert not first.overlaps(second)
    assert len({label.get_text() for label in figure.axes[0].get_xticklabels()}) == 3


def test_a_quoted_value_may_hold_a_comma():
    assert assignments("--where", ('song="Help, Help", Yesterday',)) == {"song": ["Help, Help", "Yesterday"]}
