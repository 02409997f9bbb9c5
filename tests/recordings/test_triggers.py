"""Trigger lines: the kinds that labs have, and random ones with known events."""

import warnings

import numpy as np
import pytest

import miirjax
from miirjax import DataWarning, InputError
from miirjax.recordings.triggers import read_triggers
from tests.recordings.writers import noise_uv, write_edf, write_text

SFREQ = 128
SECONDS = 60


def line_of(rest, width, codes, onsets_s=(2, 5, 8, 11)):
    line = np.full(20 * SFREQ, rest)
    for onset_s, code in zip(onsets_s, codes, strict=True):
        line[round(onset_s * SFREQ) :][:width] = code
    return line


def events_of(path, **options):
    table = miirjax.prepare(path, **{"window": (0, 1)} | options).table
    return list(zip(table["onset_s"], table["stimulus"], strict=True))


def bdf(folder, line):
    return write_edf(folder / "a.bdf", noise_uv(2, len(line)), line)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("codes", [[1, 3, 1, 3, 1, 3], [1, 100, 2, 100, 3, 100, 4, 100]])
def test_every_held_code_is_an_event(tmp_path, codes):
    onsets_s = range(2, 2 + 2 * len(codes), 2)
    assert events_of(bdf(tmp_path, line_of(0, None, codes, onsets_s))) == list(zip(onsets_s, codes, strict=True))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", [False, True])
@pytest.mark.parametrize("width", [12, 256])
def test_lines_may_rest_high(tmp_path, width, text):
    line = line_of(255, width, [1, 2, 1, 2])
    path = bdf(tmp_path, line)
    if text:
        rows = write_text(path := tmp_path / "a.csv", noise_uv(2, len(line))).read_text().splitlines()
        path.write_text(
            "\n".join(f"{row.rpartition(',')[0]},{x}" for row, x in zip(rows, ["Marker", *line], strict=True))
        )
    assert events_of(path) == [(2, 1), (5, 2), (8, 1), (11, 2)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("button", [256, 128, 4])
def test_a_button_on_another_bit_hides_no_stimulus(tmp_path, button):
    line = line_of(0, 3, [1, 2, 1, 2]) | line_of(0, 16, [button] * 4, (3, 4.9375, 6.5, 9.25))
    assert events_of(bdf(tmp_path, line), stimuli=[1, 2]) == [(2, 1), (5, 2), (8, 1), (11, 2)]
    assert [at for at, _ in events_of(tmp_path, stimuli=[button])] == [3, 4.9375, 6.5, 9.25]
    assert len(events_of(tmp_path, trigger_mask="0x3")) == 4


def test_a_doubtful_rest_is_named_and_an_option_settles_it(tmp_path, cli):
    path = bdf(tmp_path, line_of(3, None, [1, 3, 1, 3]))
    with pytest.warns(DataWarning, match="If 3 is a code, give --trigger-rest none"):
        assert events_of(path) == [(2, 1), (8, 1)]
    status, printed = cli("prepare", path, "--window", 0, 1, "--trigger-rest", "none")
    assert (status, "Warning" in printed) == (0, False)
    assert miirjax.load("trials").table["stimulus"].tolist() == [1, 3, 1, 3]
    with pytest.raises(InputError, match="such as 255 or 0xFF"):
        events_of(path, trigger_mask="low")


def random_line(random):
    """A line, and its events as (sample, code)."""
    style = random.choice(["pulses", "gates", "held"])
    rest = 0 if style == "held" else random.choice([0, 0, 255, random.integers(1, 255)])
    pool = random.permutation(np.setdiff1d(np.arange(1, random.choice([5, 16, 255])), [rest]))[: random.integers(2, 7)]
    line, events, code = np.full(SECONDS * SFREQ, rest), [], rest
    width = random.integers(1, 40) if style == "pulses" else random.integers(80, 200)
    late_bits = width > 2 and random.random() < 0.3
    for at in np.cumsum(random.integers(260, 480, random.integers(4, 15))).tolist():
        code = random.choice(pool[pool != code] if style == "held" else pool)
        before = line[at - 1]
        line[at : None if style == "held" else at + width] = code
        if late_bits and (partly := before & ~0x55 | code & 0x55) not in (0, before):
            line[at] = partly
        events.append((at, int(code)))
    if random.random() < 0.5:
        pad = 1 << random.choice([8, 9, 15, int(line.max()).bit_length() + 1])
        for at in np.arange(100, len(line) - 200, 64) + random.integers(0, 30, (len(line) - 237) // 64):
            line[at : at + random.integers(3, 16)] |= pad
            events.append((int(at), int(pad)))
    return line, sorted(events)


def test_random_lines_give_their_events_or_a_doubt():
    doubted = 0
    for seed in range(600):
        line, events = random_line(np.random.default_rng(seed))
        found = read_triggers(line, SFREQ)
        assert found.doubts or sorted(zip(found.samples, found.codes, strict=True)) == events, seed
        doubted += bool(found.doubts)
    print(f"{doubted} of 600 lines raised a doubt")
    assert doubted < 90


def test_random_recordings_with_pauses_give_their_events_or_a_message(tmp_path):
    silent = 0
    for seed in range(30):
        random = np.random.default_rng(1000 + seed)
        line, events = random_line(random)
        pauses = SFREQ * random.choice(np.arange(4, SECONDS - 2, 3), random.integers(0, 4), replace=False)
        for at in (0, *pauses):
            line[at : at + SFREQ] |= 1 << 16
        # The channel counts the samples, so each trial says where it was cut.
        path = write_edf(tmp_path / f"{seed}.bdf", np.arange(len(line))[None], line)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            trials = miirjax.prepare(path, window=(0, 1))
        if not any("--trigger-" in str(warning.message) for warning in caught):
            whole = [(at, code) for at, code in events if not ((at < pauses) & (pauses < at + SFREQ)).any()]
            cut = zip((trials.signals[:, 0, 0] * 1e6).round(), trials.table["stimulus"], strict=True)
            assert sorted(cut) == whole, seed
            silent += 1
    assert silent >= 24
