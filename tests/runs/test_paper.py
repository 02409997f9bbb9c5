"""What goes from a run into a paper: `methods.md`, and figures for print."""

import re
import shutil
from pathlib import Path

import matplotlib as mpl
import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

import miirjax
from miirjax import InputError, Result
from miirjax.methods import registry
from miirjax.recordings.positions import standard_positions
from miirjax.report import methods_text
from miirjax.report.content import Chart, Lines, Means, Scalp
from tests.toys import SFREQ, tones

FORMATS = Path(__file__).parents[1] / "formats"
STORED = sorted(path.parent for path in FORMATS.glob("*/*/results.json"))
BY_BLOCK = {"target": "tone", "split": "leave-out:block"}


def methods_of(result, folder):
    return (result.save(folder) / "methods.md").read_text("utf-8")


def drawn(*panels, **how):
    return Result("", charts=[Chart("one", "One", panels)]).figure("one", **how)


def test_the_methods_follow_the_settings_and_leave_out_idle_ones(tmp_path, no_figures):
    usual = methods_of(miirjax.decode(tones(), **BY_BLOCK), tmp_path / "usual")
    changed = methods_of(miirjax.decode(tones(), **BY_BLOCK, settings={"band_hz": (2, 30)}), tmp_path / "changed")
    assert "band-passed from 2 to 30 Hz" in changed and "band-passed" not in usual
    assert "`shrinkage`" in usual and "`costs`" in usual
    assert not re.search("triplet|learning_rate|epochs", usual)
    assert "with each block held out" in usual and f"MNE-Python {mne.__version__}" in usual
    assert "@article{Parra2019," in usual and "Lawhern" not in usual


def test_the_methods_say_how_the_recordings_were_prepared(tmp_path, no_figures):
    info = mne.create_info(["Cz", "Pz"], SFREQ, "eeg")
    raw = mne.io.RawArray(np.random.default_rng(0).normal(0, 1e-5, (2, 4096)), info, verbose="error")
    raw.set_annotations(mne.Annotations(np.arange(2, 60, 8), 0, ["a", "*b*"] * 4))
    miirjax.prepare(raw, window=(0, 4), band=(0.5, 20), out=tmp_path / "trials")
    text = methods_of(miirjax.ssep(tmp_path / "trials", where={"stimulus": "*b*"}), tmp_path / "run")
    assert "recordings were band-passed from 0.5 to 20 Hz and cut from 0 to 4 s" in text
    assert r"stimulus=\*b\*" in text


def test_every_citation_has_an_entry_and_every_entry_is_cited():
    folder = Path(methods_text.__file__).parent
    entries = set(re.findall(r"^@\w+\{(\w+),", (folder / "references.bib").read_text("utf-8"), re.MULTILINE))
    sources = [*folder.glob("*.py"), *Path(registry.__file__).parent.rglob("*.py")]
    assert {key for path in sources for key in re.findall(r"\[@(\w+\d)\]", path.read_text("utf-8"))} == entries


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: f"{folder.parent.name}-{folder.name}")
def test_a_stored_run_gets_its_methods_and_a_figure_for_print(folder, tmp_path, no_figures):
    result = miirjax.load_run(folder)
    assert re.search(r"We analysed \d+ simulated trials.*The analysis used miirjax 0\.", methods_of(result, tmp_path))
    (path,) = miirjax.figures(folder, format="svg", only=result.figures[:1], out=tmp_path)
    assert 'width="240.94' in path.read_text("utf-8")  # 85 mm in points


def test_figures_have_the_width_and_the_format_asked_for(cli, tmp_path):
    shutil.copytree(FORMATS / "v1" / "decode", tmp_path / "run")
    assert cli("figures", "run", "--only", "confusion", "--format", "png", "--width", 127)[0] == 0
    assert Image.open(tmp_path / "run" / "print" / "confusion-127mm.png").width == 5 * 600
    assert cli("figures", "run", "--only", "accuracy")[0] == 0
    assert (tmp_path / "run" / "print" / "accuracy-85mm.pdf").read_bytes().startswith(b"%PDF")
    for flags, said in [(("--width", 8.5), "millimetres"), (("--only", "acuracy"), "accuracy")]:
        status, output = cli("figures", "run", *flags)
        assert (status, said in output) == (2, True)


def test_a_figure_shows_in_a_notebook_and_takes_the_users_axes_and_style():
    line = Lines(x=[0, 1], series={"a": [1, 2]})
    assert drawn(line)._repr_png_().startswith(b"\x89PNG")
    with mpl.rc_context({"axes.prop_cycle": mpl.cycler(color=["red"]), "lines.linewidth": 4}):
        (own,) = drawn(line).axes[0].lines
    assert (own.get_color(), own.get_linewidth()) == ("red", 4)
    left, right = Figure().subplots(1, 2)
    assert drawn(line, ax=right) is right.figure and len(right.lines) == 1 and not left.lines
    with pytest.raises(InputError, match="has 2 panels"):
        drawn(line, line, ax=left)


def test_a_headband_does_not_colour_the_back_of_the_head():
    channels = ("TP9", "AF7", "AF8", "TP10")
    panel = Scalp(values=[1, 2, 3, 4], channels=channels, positions=standard_positions(channels), colour_label="")
    painted = drawn(panel).axes[0].images[0].get_alpha()
    middle = painted[:, len(painted) // 2]
    assert painted.max() == 1 and not middle[: len(middle) * 2 // 3].any()


def test_a_marker_at_the_edge_is_whole():
    means = {"categories": ["a"], "means": [100], "interval": ([90], [100]), "members": [[100, 95]]}
    axes = drawn(Means(**means, mean_label="m", member_label="l", y_limits=(0, 100))).axes[0]
    assert [line.get_clip_on() for line in axes.lines] == [False, False]


def test_spectra_share_their_axes_and_have_plain_numbers_on_them():
    figure = miirjax.ssep(tones(), target="tone", frequencies=[8, 20], phase_locked=False).figure("spectra-mean")
    figure.draw_without_rendering()
    assert len({(axes.get_xlim(), axes.get_ylim()) for axes in figure.axes}) == 1 < len(figure.axes)
    labels = [label.get_text() for label in figure.axes[0].get_xticklabels() + figure.axes[0].get_yticklabels()]
    assert pd.to_numeric([label.replace("−", "-") for label in labels]).size > 4
    assert "Hz" in figure.get_supxlabel() and figure.get_supylabel()
