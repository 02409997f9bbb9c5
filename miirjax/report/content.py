"""What a report shows, as plain data. It is stored in `results.json`, so any figure can be redrawn."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

Values = Any
"""A list or array of numbers."""

_LEAST_SHOWN_P = 0.0001


@dataclasses.dataclass(frozen=True)
class Verdict:
    """What a reader meets first: a claim in a few words, and the figures behind it.

    Attributes:
        standing: `reserved` if something else could explain the result, and `plain` if nothing is tested.
    """

    claim: str
    figures: str = ""
    standing: Literal["shown", "reserved", "not shown", "plain"] = "plain"

    @property
    def sentence(self) -> str:
        return f"{self.claim} ({self.figures})." if self.figures else f"{self.claim}."


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """A table. `name` is its key in `Result.tables`; the index is not shown.

    `headings.py` words its columns. Only `headline` tables reach the terminal, and lie open on the page.
    """

    name: str
    title: str
    frame: pd.DataFrame
    caption: str = ""
    headline: bool = False


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Panel:
    """One set of axes. `levels` and `marks` are labelled horizontal and vertical reference lines."""

    title: str = ""
    x_label: str = ""
    y_label: str = ""
    levels: Mapping[str, float] = dataclasses.field(default_factory=dict)
    marks: Mapping[str, Values] = dataclasses.field(default_factory=dict)
    y_limits: Sequence[float] | None = None


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Lines(Panel):
    """Curves over one x axis. `bands` shade a (low, high) range round some of them, and `spans` stretches of x."""

    x: Values
    series: Mapping[str, Values]
    bands: Mapping[str, Sequence[Values]] = dataclasses.field(default_factory=dict)
    spans: Mapping[str, Sequence[Values]] = dataclasses.field(default_factory=dict)
    log_x: bool = False
    log_y: bool = False


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Points(Panel):
    """A scatter plot; each series is (x, y)."""

    series: Mapping[str, Sequence[Values]]
    diagonal: bool = False


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Bars(Panel):
    """Grouped bars. `intervals` gives some series (low, high) whiskers."""

    categories: Sequence[str]
    series: Mapping[str, Values]
    intervals: Mapping[str, Sequence[Values]] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Means(Panel):
    """For each category a mean with its (low, high) whisker, and beside it a dot for each of its members.

    With `paired`, every category lists the same members, and lines join them. One that is missing is NaN.
    """

    categories: Sequence[str]
    means: Values
    interval: Sequence[Values]
    members: Sequence[Values]
    mean_label: str
    member_label: str
    paired: bool = False


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Histogram(Panel):
    """Counts between edges."""

    edges: Values
    series: Mapping[str, Values]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Boxes(Panel):
    """A box plot for each group of values."""

    groups: Mapping[str, Values]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Heatmap(Panel):
    """A (row, column) matrix. Columns are named, or span `x_range`. `centre` makes the colours diverge.

    Rows are named, or rise over `y_range`. A line is drawn round the cells that `outline` marks.
    """

    values: Values
    colour_label: str
    rows: Sequence[str] | None = None
    columns: Sequence[str] | None = None
    x_range: Sequence[float] | None = None
    y_range: Sequence[float] | None = None
    outline: Values | None = None
    limits: Sequence[float] | None = None
    centre: float | None = None


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Scalp(Panel):
    """One value a channel on the head, seen from above; bars where neither positions nor standard names place them."""

    values: Values
    channels: Sequence[str]
    positions: Values | None
    colour_label: str


@dataclasses.dataclass(frozen=True, eq=False)
class Chart:
    """A figure of one or more panels. `name` is its key in `Result.figure` and its file name.

    The page opens with the charts that `lead`, or else with the first.
    """

    name: str
    title: str
    panels: Sequence[Panel]
    caption: str = ""
    columns: int = 3
    lead: bool = False


_PANELS = {kind.__name__.lower(): kind for kind in Panel.__subclasses__()}


def table_to_json(table: Table) -> dict[str, Any]:
    fields = {name: value for name, value in vars(table).items() if name not in ("name", "frame")}
    return fields | {"columns": list(table.frame.columns), "rows": table.frame.to_dict("records")}


def table_from_json(name: str, stored: Mapping[str, Any]) -> Table:
    frame = pd.DataFrame(stored["rows"], columns=stored["columns"])
    return Table(name, stored["title"], frame, stored["caption"], stored["headline"])


def chart_to_json(chart: Chart) -> dict[str, Any]:
    panels = [{"kind": type(panel).__name__.lower()} | _rounded(vars(panel)) for panel in chart.panels]
    return {name: getattr(chart, name) for name in ("title", "caption", "columns", "lead")} | {"panels": panels}


def chart_from_json(name: str, stored: Mapping[str, Any]) -> Chart:
    panels = [_PANELS[p["kind"]](**{k: v for k, v in p.items() if k != "kind"}) for p in stored["panels"]]
    return Chart(name, stored["title"], panels, stored["caption"], stored["columns"], stored.get("lead", False))


def p_text(p: float) -> str:
    return f"p < {_LEAST_SHOWN_P:g}" if p < _LEAST_SHOWN_P else f"p = {p:.2g}"


def cell_texts(frame: pd.DataFrame) -> list[list[str]]:
    """A table's cells as they are shown: percentages to one decimal, other fractions to four figures."""

    def text(column: str, value: Any) -> str:
        if pd.isna(value):
            return "–"
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if not isinstance(value, float):
            return str(value)
        if "p" in column.split("_") and value < _LEAST_SHOWN_P:
            return f"<{_LEAST_SHOWN_P:g}"
        return f"{value:.1f}" if column.endswith("_pct") else f"{value:.0f}" if abs(value) >= 1e3 else f"{value:.4g}"

    return [[text(str(column), value) for column, value in row.items()] for row in frame.to_dict("records")]


def _rounded(value: Any) -> Any:
    """Six figures are more than a plot shows, and keep the file small."""
    if isinstance(value, Mapping):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    if hasattr(value, "__array__") and np.ndim(value):
        array = np.asarray(value)
        if array.dtype.kind != "f":
            return _rounded(array.tolist())
        return np.reshape([float(f"{number:.6g}") for number in array.ravel().tolist()], array.shape)
    return float(f"{value:.6g}") if isinstance(value, float | np.floating) else value
