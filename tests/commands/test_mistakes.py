"""The mistakes that people make get advice that works."""

import re

import pytest
from sklearn.svm import LinearSVC

import miirjax
from miirjax import InputError
from tests.toys import tones

pytestmark = pytest.mark.usefixtures("no_figures")


def music(seconds):
    trials = tones(seconds=seconds)
    return trials.replace(table=trials.table.assign(stimulus=trials.table["tone"], meter=2, tempo=120))


def test_a_bare_column_as_the_split_is_given_its_spelling():
    with pytest.raises(InputError, match=r"Write --split leave-out:subject\.$"):
        miirjax.decode(tones(), target="tone", split="subject")


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--band 1 30", "belongs to prepare. For this run alone, use --set band_hz=LOW-HIGH."),
        ("--metod auto", "Did you mean --method?"),
    ],
)
def test_a_flag_that_the_command_lacks_is_explained(cli, flags, said):
    status, output = cli("decode", "trials", "--target", "tone", *flags.split())
    assert (status, said in output, "--train" in output) == (2, True, False)


def test_erp_takes_the_value_that_it_advises():
    with pytest.raises(InputError, match="after_s=") as refusal:
        miirjax.erp(music(2))
    advised = float(re.search(r"after_s=(\d\.\d)", str(refusal.value))[1])
    assert "bars" in miirjax.erp(music(2), settings={"after_s": advised}).tables
    with pytest.raises(InputError, match=r"erp averages whole bars.*average in MNE"):
        miirjax.erp(music(0.5))


def test_trf_without_the_music_names_both_ways_to_give_it():
    with pytest.raises(InputError, match=r"--audio.*--features"):
        miirjax.trf(music(2))


@pytest.mark.parametrize("method", [LinearSVC(), [LinearSVC()], {"mine": LinearSVC()}])
def test_a_scikit_learn_classifier_is_told_from_a_method(method):
    with pytest.raises(InputError, match="cannot take scikit-learn's LinearSVC"):
        miirjax.decode(tones(), target="tone", method=method)
