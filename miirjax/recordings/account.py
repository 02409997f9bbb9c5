"""What a reader made of a file: which stream, column, array, unit and rate it used, and what it skipped.

Every reader fills in an `Account`. Trials keep its entries in `provenance["account"]`, and `sentences` prints them.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple, TypeVar

from miirjax.errors import listing, warn
from miirjax.trial_data import TrialData

Accounted = TypeVar("Accounted", bound=TrialData)

Topic = Literal["stream", "column", "array", "unit", "rate", "clock", "channels", "events", "clean-up", "skipped"]


class Entry(NamedTuple):
    """`text` is a whole sentence. It does not name its `source`, so that files which were read alike can share it."""

    source: str
    topic: Topic
    text: str


@dataclasses.dataclass
class Account:
    """The entries about one file, or about another source with a name.

    `cautions` are doubts that may change a result, and do name the source.
    """

    source: str
    entries: list[Entry] = dataclasses.field(default_factory=list)
    cautions: list[str] = dataclasses.field(default_factory=list)

    def add(self, topic: Topic, text: str) -> None:
        self.entries.append(Entry(self.source, topic, text))

    def skip(self, what: str, names: Iterable[object]) -> None:
        """Record any `names`, after words such as 'Streams that are not used'."""
        if skipped := listing(names, 40):
            self.add("skipped", f"{what}: {skipped}.")

    def caution(self, doubt: str) -> None:
        self.cautions.append(doubt)

    def added_to(self, trials: Accounted) -> Accounted:
        """Trials that carry the account into every run. The cautions are also given now, as warnings."""
        for doubt in self.cautions:
            warn(doubt)
        account = [*trials.provenance.get("account", ()), *self.stored()]
        warnings = [*trials.provenance.get("warnings", ()), *self.cautions]
        return trials.replace(provenance=trials.provenance | {"account": account, "warnings": warnings})

    def stored(self) -> list[dict[str, str]]:
        """The entries as JSON holds them."""
        return [entry._asdict() for entry in self.entries]


def stored_entries(provenance: Mapping[str, Any]) -> list[Entry]:
    return [Entry(**entry) for entry in provenance.get("account", ())]


def sentences(entries: Iterable[Entry]) -> list[str]:
    """Each text once, after the names of its sources unless it holds for all of them."""
    sources_by_text: dict[str, dict[str, None]] = {}
    for entry in entries:
        sources_by_text.setdefault(entry.text, {})[entry.source] = None
    all_sources = {source for sources in sources_by_text.values() for source in sources}
    return [
        text if len(sources) == len(all_sources) else f"{listing(sources)}: {text}"
        for text, sources in sources_by_text.items()
    ]
