"""The one description of a study's design. Splits, intervals, nulls, findings and verdicts all read it."""

import dataclasses
from collections.abc import Sequence

import pandas as pd

from miirjax.errors import InputError, listing
from miirjax.evaluation.structure import Structure
from miirjax.evaluation.timeline import SESSIONS, Timeline, find_timeline, released_timeline, timeline_by
from miirjax.evaluation.units import Codes, Hint, Units, hint
from miirjax.trials import Trials

SINGLE_TRIALS = "trial"


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """Who heard what and when, and what the labels belong to. Rows are positions in the trials.

    Attributes:
        target: The column that the claim is about: the class, or the stimulus that was heard.
        labels: Each trial's value of it, from 0 in sorted order.
        listeners: The column `subject`.
        sounds: The songs, with the versions of one joined. None if no column is known to name them.
        conditions: States such as listening and imagining, if there are several.
        blocks: Stretches of a listener's time that hold several classes.
        timeline: The order of recording, if the table gives it.
        by_listener: Each listener has one label.
        labelled_sounds: Sounds that each have one label, and are more than the labels. Their columns include
            `subject` if each listener has labels of their own for them.
        labelled_stretches: Stretches of a listener's time, such as blocks or whole trials, of several rows with one
            label.
        sorted_runs: Runs of rows with one label, of which the table cannot tell whether they are such stretches or
            separate trials that were sorted.
        unordered: The classes follow one another in the rows, in units that may be stretches of time, and nothing
            gives their order.
        stated: The user said what the labels belong to.
        by_audio: Models name each trial's sound by its audio, and learn no labels.
    """

    target: str
    labels: Codes
    listeners: Units
    sounds: Units | None = None
    conditions: Units | None = None
    blocks: Units | None = None
    timeline: Timeline | None = None
    by_listener: bool = False
    labelled_sounds: Units | None = None
    labelled_stretches: Units | None = None
    sorted_runs: Units | None = None
    unordered: bool = False
    stated: bool = False
    by_audio: bool = False

    @property
    def units(self) -> list[Units]:
        """All that the labels belong to, beyond single trials. A split must keep each of these whole."""
        listeners = self.listeners if self.by_listener else None
        return [units for units in (listeners, self.labelled_sounds, self.labelled_stretches) if units]

    @property
    def songs(self) -> Units:
        """For a target that names what was heard: the songs that its values are versions of, or else those values."""
        heard = Units(self.target, self.labels, (self.target,))
        return self.sounds if self.sounds and heard.each_has_one(self.sounds.codes) else heard

    def of_audio(self) -> "Design":
        """For models of the audio. A sound belongs to its song, however the trials were arranged."""
        return Design(
            self.target, self.labels, self.listeners, self.songs, self.conditions, stated=self.stated, by_audio=True
        )

    def sentence(self) -> str:
        """What the labels were taken to belong to."""
        if runs := self.sorted_runs:
            return f"The labels may belong to {len(self.labels)} single trials, or to {runs.size} runs of rows."
        all_units = [self.songs] if self.by_audio else self.units
        owners = " and ".join(f"{units.size} {units.plural}" for units in all_units)
        owners = owners or f"{len(self.labels)} single trials"
        source = "As stated" if self.stated else "By the table"
        return f"{source}, the {'sounds' if self.by_audio else 'labels'} belong to {owners}."


def describe_design(trials: Trials, target: str, stated: str | Sequence[str] | None = None) -> Design:
    """Read the design from the table's structure. Names settle only what that leaves open.

    Args:
        target: The column to predict, or the one that names what was heard.
        stated: The columns whose values together name what a label belongs to, if the user gave them. `trial` stands
            for single trials.
    """
    trials.labels(target)
    structure = Structure(trials.table, target, find_timeline(trials))
    design = Design(
        target,
        structure.labels,
        structure.listeners,
        sounds=structure.named_sounds(),
        conditions=structure.conditions(),
        blocks=structure.blocks,
        timeline=structure.timeline,
        by_listener=structure.by_listener,
    )
    if stated:
        return _as_stated(design, trials, _listed(stated))
    sounds = structure.labelled_sounds()
    stretches = None if design.by_listener else structure.labelled_stretches()
    design = _with_sounds(dataclasses.replace(design, labelled_stretches=stretches), trials.table, sounds)
    design = _with_numbered_blocks(design, trials)
    if design.timeline is None and (stretches or (sounds and hint(sounds.name) is not Hint.SOUND)):
        return dataclasses.replace(design, unordered=Units(target, design.labels).unbroken(structure.sequences))
    if design.units or not (streaks := structure.streaks()):
        return design
    if structure.looks_sorted():
        return dataclasses.replace(design, sorted_runs=streaks)
    return dataclasses.replace(design, labelled_stretches=streaks)


def describe_songs(trials: Trials, target: str, stated: str | Sequence[str] | None = None) -> Design:
    """The design for models of the audio. `stated` is the column that joins the versions of a song."""
    design = describe_design(trials, target)
    if not stated:
        return design.of_audio()
    columns = _listed(stated)
    trials.labels(columns[0])
    songs = Units.of(trials.table, columns[0])
    if len(columns) > 1 or not Units(target, design.labels).each_has_one(songs.codes):
        raise InputError(
            f"--units takes one column that has one value for each {target}, such as the song that it is a version "
            f"of. In {trials.source}, {listing(columns)} does not."
        )
    return dataclasses.replace(design, sounds=songs, stated=True).of_audio()


def design_by_names(trials: Trials, target: str) -> Design:
    """The design as releases before `describe_design` saw it, for the folds of a run that one of them began."""
    table = trials.table
    labels = Units.of(table, target).codes
    listeners = Units.of(table, "subject")

    def labelled(*columns: str) -> Units | None:
        if not all(name in table and table[name].notna().all() for name in columns):
            return None
        units = Units.of(table, *columns)
        return units if units.size < len(table) and units.each_has_one(labels) else None

    sounds = [labelled(name) for name in ("song", "stimulus")]
    present = [name for name in SESSIONS if name in table]
    stretches = [labelled("subject", *names) for names in [*([name] for name in present), present] if names]
    return Design(
        target,
        labels,
        listeners,
        sounds=Units.of(table, "song") if "song" in table and table["song"].nunique() > 1 else None,
        blocks=Units.of(table, "subject", "block") if "block" in table else None,
        timeline=released_timeline(trials),
        by_listener=listeners.each_has_one(labels),
        labelled_sounds=next((units for units in sounds if units and units.size > labels.max() + 1), None),
        labelled_stretches=min(filter(None, stretches), key=lambda units: units.size, default=None),
    )


def _listed(stated: str | Sequence[str]) -> list[str]:
    return [name.strip() for name in (stated.split(",") if isinstance(stated, str) else stated)]


def _with_numbered_blocks(design: Design, trials: Trials) -> Design:
    """Where nothing else gives times, the numbers of blocks do, whatever their column is called."""
    for blocks in (design.labelled_stretches, design.blocks):
        if design.timeline is None and blocks and len(blocks.columns) == 2:
            design = dataclasses.replace(design, timeline=timeline_by(trials, blocks.name))
    return design


def _with_sounds(design: Design, table: pd.DataFrame, labelled: Units | None) -> Design:
    if labelled is None:
        return design
    return dataclasses.replace(design, labelled_sounds=labelled, sounds=Units.of(table, labelled.name))


def _as_stated(design: Design, trials: Trials, columns: list[str]) -> Design:
    design = dataclasses.replace(design, stated=True)
    if columns == [SINGLE_TRIALS] and SINGLE_TRIALS not in trials.table:
        return design
    for column in columns:
        trials.labels(column)
    units = Units.of(trials.table, *columns)
    may_be_sounds = len(columns) == 1 and units.name != "subject" and hint(units.name) is not Hint.STRETCH
    if may_be_sounds and units.each_has_one(design.labels) and units.size > design.labels.max() + 1:
        return _with_sounds(design, trials.table, units)
    own = Units.of(trials.table, "subject", *(name for name in columns if name != "subject"))
    if not own.each_has_one(design.labels):
        raise InputError(
            f"--units says that each {design.target} belongs to a {listing(columns)}, but in {trials.source} one of "
            f"those has several. Name the columns that together give one {design.target}, or leave --units out."
        )
    if own.size in (design.listeners.size, len(trials)):
        return design
    if hint(own.name) is Hint.SOUND and len(own.columns) == 2:
        return _with_sounds(design, trials.table, own)
    return dataclasses.replace(design, labelled_stretches=own)
