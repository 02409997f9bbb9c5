"""`Result`: what every protocol returns, and how it is written and read."""

import dataclasses
import functools
import json
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from miirjax.errors import InputError, require_choice
from miirjax.evaluation.findings import Finding
from miirjax.files import from_cell, plain, write_bytes, write_csv, write_json
from miirjax.report import content, drawing_process
from miirjax.report.content import Chart, Table, Verdict
from miirjax.report.opening import opening
from miirjax.report.page import render_page
from miirjax.report.terminal import render_text
from miirjax.runs.fitted import Fitted, ModelName

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from miirjax.methods.own_code import OwnCode

FORMAT_VERSION = 1

Opener = Callable[["Result", ModelName, "OwnCode"], Fitted]
"""A command's way to rebuild one of a result's models."""


class Result:
    """The outcome of a command. Print it, or display it in a notebook.

    Attributes:
        title: What was run.
        summary: The outcome in a few sentences.
        verdicts: Its claims, each with its `claim`, its `figures` and its `standing`: `shown`, `reserved` if something
            else could explain it, `not shown`, or `plain` if nothing is tested.
        tables: pandas tables by name.
        predictions: One row per tested trial and fitted model, or None where nothing is predicted.
        findings: Cautions about the result.
        record: The command, its arguments, resolved settings, data fingerprint, versions, devices, timings.
        folder: The run folder, or None if the result has not been written.
    """

    def __init__(
        self,
        title: str,
        *,
        summary: str = "",
        tables: Sequence[Table] = (),
        charts: Sequence[Chart] = (),
        predictions: pd.DataFrame | None = None,
        findings: Sequence[Finding] = (),
        record: Mapping[str, Any] | None = None,
    ) -> None:
        self.title = title
        self.summary = summary
        self.predictions = predictions
        self.verdicts: list[Verdict] = []
        self.findings = list(findings)
        self.record: dict[str, Any] = plain(record or {})
        self.tables: dict[str, pd.DataFrame] = {table.name: table.frame for table in tables}
        self.folder: Path | None = None
        self._tables = list(tables)
        self._charts = {chart.name: chart for chart in charts}
        self._opener: Opener | None = None
        self._stages: Mapping[str, Any] = {}
        self._own: OwnCode | None = None

    def __getstate__(self) -> dict[str, Any]:
        # Closures cannot be pickled.
        return vars(self) | {"_own": None}

    @property
    def simulated(self) -> bool:
        """Whether the data came from a simulator."""
        return bool(self.record.get("data", {}).get("simulated"))

    @property
    def figures(self) -> list[str]:
        """The names that `figure` takes."""
        return list(self._charts)

    def figure(self, name: str, *, ax: "Axes | Sequence[Axes] | None" = None, width: float | None = None) -> "Figure":
        """Draw one of the report's figures, in the current Matplotlib style.

        Args:
            name: One of `figures`.
            ax: Your own axes to draw in, one for each of the figure's panels.
            width: Lay it out for print, at so many millimetres.
        """
        from miirjax.report import draw

        (chart,) = charts_of(self, [name])
        if ax is not None:
            return draw.draw_on(chart, ax, self.simulated)
        return draw.draw_chart(chart, self.simulated, width and width / draw.MM_AN_INCH)

    def fitted(
        self,
        model: str,
        *,
        group: object = None,
        fold: object = None,
        seed: int = 0,
        module: Any = None,
        method: Any = None,
    ) -> Fitted:
        """One model of a `sweep`, `cross_trial` or `decode` run, as a state and pure functions.

        Args:
            model: Its name in the tables, such as `J` or `corrca+svm`.
            group: The subject, or `all` for a pool. It may be left out if there is only one.
            fold: What was held out, as in `predictions`. It may be left out if there is only one.
            seed: Its seed.
            module: The Flax module that the run trained, if it was your own and the result is from `load_run`.
            method: Likewise, the run's own methods by name, as `decode` got them.
        """
        from miirjax.runs.own_code import run_code
        from miirjax.training.numerics import standard_numerics, with_standard_numerics

        if self._opener is None:
            raise InputError(f"Only sweep, cross_trial and decode keep fitted models, and this is: {self.title}.")
        if module is None and method is None and self._own:
            module, method = self._own.module, self._own.methods
        with standard_numerics():
            own = run_code(self, model=model, module=module, method=method)
            opened = self._opener(self, ModelName(model, group, fold, seed), own)
        return Fitted(
            state=opened.state,
            preprocess=with_standard_numerics(opened.preprocess),
            apply=with_standard_numerics(opened.apply),
            activations=with_standard_numerics(opened.activations),
            classes=opened.classes,
        )

    def save(self, folder: str | os.PathLike) -> Path:
        """Write the report, figures, methods, predictions and `results.json` to a new or empty folder."""
        path = Path(folder).expanduser()
        if path.exists() and (path.is_file() or any(path.iterdir())):
            raise InputError(f"{path} already exists and is not empty. Choose another folder.")
        write_result(self, path)
        return path

    def __repr__(self) -> str:
        return render_text(
            self.title,
            summary=self.summary,
            verdicts=self.verdicts,
            simulated=self.simulated,
            findings=self.findings,
            tables=self._tables,
        )

    def _repr_html_(self) -> str:
        return self._page(self._pictures(), fragment=True)

    def _pictures(self) -> list[tuple[Chart, bytes]]:
        return list(
            zip(self._charts.values(), drawing_process.pictures(self._stored_charts, self.simulated), strict=True)
        )

    @functools.cached_property
    def _stored_charts(self) -> dict[str, Any]:
        return plain({name: content.chart_to_json(chart) for name, chart in self._charts.items()})

    def _page(self, pictures: list[tuple[Chart, bytes]], fragment: bool = False) -> str:
        return render_page(
            self.title,
            summary=self.summary,
            verdicts=self.verdicts,
            simulated=self.simulated,
            findings=self.findings,
            tables=self._tables,
            pictures=pictures,
            details={name.capitalize(): part for name, part in self.record.items() if isinstance(part, dict)},
            fragment=fragment,
        )


def with_verdicts(result: Result, verdicts: Sequence[Verdict]) -> Result:
    """Put short verdicts before all else. The summary begins with their sentences."""
    result.verdicts = list(verdicts)
    missing = [verdict.sentence for verdict in verdicts if verdict.sentence not in result.summary]
    result.summary = " ".join([*missing, result.summary]).strip()
    return result


def charts_of(result: Result, names: Sequence[str] | str | None = None) -> list[Chart]:
    """Those that are named, or all."""
    wanted = [names] if isinstance(names, str) else list(names or result._charts)
    for name in wanted:
        require_choice("figure", name, result._charts)
    return [result._charts[name] for name in wanted]


def figure_stem(chart: Chart) -> str:
    return re.sub(r"[^\w+-]", "_", chart.name)


def add_tables(result: Result, tables: Sequence[Table]) -> None:
    result._tables += tables
    result.tables |= {table.name: table.frame for table in tables}


def with_models(
    result: Result, opener: Opener | None, own: "OwnCode | None" = None, stages: Mapping[str, Any] | None = None
) -> Result:
    """Let `fitted` open a result's models: those of `stages`, or else those in its folder."""
    result._opener, result._own = opener, own
    if stages:
        from miirjax.training.checkpoints import flatten

        result._stages = {stage: flatten(models) for stage, models in stages.items()}
    return result


def stage_arrays(result: Result, stage: str, numbers: Sequence[int]) -> dict[str, Any]:
    """Some models of one of a run's stages, stacked, by flattened name."""
    from miirjax.training.checkpoints import restore_models

    if stage in result._stages:
        return {name: array[list(numbers)] for name, array in result._stages[stage].items()}
    if result.folder is None or not (result.folder / "checkpoints").is_dir():
        raise InputError("The run has no saved models. Repeat it with out= (or --out), and keep its checkpoints.")
    return restore_models(result.folder / "checkpoints" / stage, numbers)


def joined(
    title: str,
    parts: Mapping[str, Result],
    lead: Result | None = None,
    names: Mapping[str, str] | None = None,
    restyled: Callable[[Chart], Chart] = lambda chart: chart,
) -> Result:
    """Several results on one page, after what `lead` has. Their tables and figures are named `PART-NAME`.

    Args:
        lead: If it has a summary, that takes the place of the parts'.
        names: What the page calls each part, if not by its key.
        restyled: Changes the parts' charts.
    """
    lead = lead or Result("")
    findings: dict[str, Finding] = {}
    tables = list(lead._tables)
    charts = list(lead._charts.values())
    verdicts = []
    contexts = {}
    for part, result in parts.items():
        name = names[part] if names else _capital(part)
        for finding in result.findings:
            if finding.id not in findings or (findings[finding.id].level, finding.level) == ("note", "caution"):
                findings[finding.id] = dataclasses.replace(finding, evidence=f"{name}: {finding.evidence}")
        for table in result._tables:
            tables.append(Table(f"{part}-{table.name}", f"{name}: {table.title}", table.frame, table.caption))
        for chart in result._charts.values():
            named = dataclasses.replace(chart, name=f"{part}-{chart.name}", title=f"{name}: {chart.title}")
            charts.append(restyled(named))
        own, contexts[name] = opening(result.summary, result.verdicts)
        verdicts += [dataclasses.replace(verdict, claim=f"{name}: {verdict.claim}") for verdict in own]
    context = " ".join(f"{name}: {text}" for name, text in contexts.items() if text)
    if len(set(contexts.values())) == 1:
        context = next(iter(contexts.values()))
    predictions = [one.predictions.assign(part=part) for part, one in parts.items() if one.predictions is not None]
    result = Result(
        title,
        summary=lead.summary or context,
        tables=tables,
        charts=charts,
        predictions=pd.concat(predictions, ignore_index=True) if predictions else None,
        findings=[*lead.findings, *findings.values()],
    )
    return with_verdicts(result, verdicts)


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def write_report(result: Result, path: Path) -> None:
    """Write the page, and its figures in a folder beside it."""
    pictures = result._pictures()
    for chart, png in pictures:
        (path.parent / "figures").mkdir(exist_ok=True)
        write_bytes(path.parent / "figures" / f"{figure_stem(chart)}.png", png)
    write_bytes(path, result._page(pictures).encode())


def write_result(result: Result, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    predictions = result.predictions
    if predictions is not None:
        write_csv(
            folder / "predictions.csv",
            predictions.assign(simulated=True) if result.simulated else predictions,
        )
    write_report(result, folder / "report.html")
    write_bytes(folder / "methods.md", _methods(result).encode())
    # Written last: a folder that has it holds a finished run.
    write_json(
        folder / "results.json",
        {
            "format_version": FORMAT_VERSION,
            "title": result.title,
            "summary": result.summary,
            "verdicts": [dataclasses.asdict(verdict) for verdict in result.verdicts],
            **result.record,
            "findings": [dataclasses.asdict(finding) for finding in result.findings],
            "prediction_columns": None if predictions is None else {n: c.dtype.kind for n, c in predictions.items()},
            "tables": {table.name: content.table_to_json(table) for table in result._tables},
            "charts": result._stored_charts,
        },
    )
    # A copy has no checkpoints, so a result stays with the folder that does.
    result.folder = result.folder or folder


def _methods(result: Result) -> str:
    from miirjax.report.methods_text.document import methods_document

    record = result.record | {"finding_ids": [finding.id for finding in result.findings]}
    return methods_document(record, result.tables)


def read_stored(path: Path) -> dict[str, Any]:
    """A JSON file of a run folder, in a format version that we know."""
    try:
        stored = json.loads(path.read_text("utf-8-sig"))
        newer = stored["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged or was not written by miirjax. Choose another folder.") from None
    if newer:
        raise InputError(
            f"{path} has format version {stored['format_version']}, and this miirjax reads up to "
            f"{FORMAT_VERSION}. Upgrade miirjax."
        )
    return stored


def read_run(folder: str | os.PathLike) -> Result:
    """The result in a run folder, without the means to open its models."""
    path = Path(folder).expanduser()
    if not (path / "results.json").is_file():
        if (path / "run.json").is_file():
            raise InputError(f"The run in {path} has not finished. Run its command again to resume it.")
        raise InputError(f"{path} is not a run folder: it has no results.json. Give the --out of a run.")
    stored = read_stored(path / "results.json")
    del stored["format_version"]
    kinds = stored.pop("prediction_columns")
    verdicts = [Verdict(**verdict) for verdict in stored.pop("verdicts", ())]
    result = Result(
        stored.pop("title"),
        summary=stored.pop("summary"),
        tables=[content.table_from_json(*item) for item in stored.pop("tables").items()],
        charts=[content.chart_from_json(*item) for item in stored.pop("charts").items()],
        predictions=kinds and _read_predictions(path / "predictions.csv", kinds),
        findings=[Finding(**finding) for finding in stored.pop("findings")],
        record=stored,
    )
    result.folder = path
    return with_verdicts(result, verdicts)


def _read_predictions(path: Path, kinds: Mapping[str, str]) -> pd.DataFrame:
    text = [name for name, kind in kinds.items() if kind not in "biuf"]
    try:
        table = pd.read_csv(path, dtype=dict.fromkeys(text, str), keep_default_na=False, na_values=[""])
        table = table.rename(columns=from_cell)[list(kinds)]
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} is missing or no longer as miirjax wrote it ({error}). Restore it.") from None
    return table.assign(**{name: table[name].map(from_cell) for name in text})
