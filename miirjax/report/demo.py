"""What the demo's three lessons are, and the figure that each is told by."""

import dataclasses

from miirjax.report.content import Chart

SOUND = "sweep"
PAIRS = "pairs"
CONFOUNDED = "confounded"

NAMES = {SOUND: "Sound design", PAIRS: "144 pairs", CONFOUNDED: "Confounded design"}
CONTEXT = (
    "All three train the rhythm study's network J to tell East African from Western rhythms, and test it on rhythms "
    "that it never heard. The last scores well although its EEG holds no response at all: an accuracy alone does not "
    "show that it is about the music."
)
_LESSONS = {
    f"{SOUND}-accuracy": (NAMES[SOUND], "Six listeners hear the rhythms in a random order, and their EEG responds."),
    f"{PAIRS}-pairs": (
        NAMES[PAIRS],
        "One of them, with a model for every held-out pair of one rhythm from each culture.",
    ),
    f"{CONFOUNDED}-accuracy": (
        NAMES[CONFOUNDED],
        "The EEG does not respond. But one culture is played first, and interference drifts through the session.",
    ),
}


def as_lesson(chart: Chart) -> Chart:
    if chart.name not in _LESSONS:
        return chart
    title, caption = _LESSONS[chart.name]
    return dataclasses.replace(chart, title=title, caption=caption, lead=True)
