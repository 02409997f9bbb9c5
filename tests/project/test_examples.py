"""The manual's Python examples and the experiments run."""

import re
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

import miirjax

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXPERIMENTS = sorted((ROOT / "experiments").glob("[a-z]*.py"))
DESCRIPTIVE = {"nmedt_ssep", "nmedt_tapping"} | {
    f"openmiir_{name}" for name in ("autocorrelation", "components", "erp", "tempogram")
}
ON_THE_ENGINE = {"fine_tuning", "contrastive"}


def case(path):
    trains_long = path.stem.startswith(("rhythm_", "tutorial-network"))
    return pytest.param(path, id=path.stem, marks=[pytest.mark.optimised] * trains_long)


@pytest.mark.parametrize("page", [case(page) for page in PAGES if "```python" in page.read_text()])
def test_a_pages_examples_run_in_order_and_draw_its_pictures(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = runpy.run_path(str(ROOT / "scripts" / "draw_tutorials.py"))
    script["run_examples"](page)
    pictures = script["pictures"](page)
    assert pictures or not page.name.startswith("tutorial")
    assert not [name for name in pictures if not (tmp_path / name).exists()]


@pytest.mark.parametrize("script", [case(script) for script in EXPERIMENTS if script.stem not in ON_THE_ENGINE])
def test_an_experiment_runs_quickly_on_simulated_data_says_so_and_beats_chance(script, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(script), run_name="__main__")
    assert "do not reproduce the study" in capsys.readouterr().out
    reports = [report.read_text() for report in tmp_path.rglob("report.html")]
    assert reports
    assert all("Simulated data." in report for report in reports)
    results = [miirjax.load_run(path.parent) for path in tmp_path.rglob("results.json")]
    accuracies = [result.tables["accuracy"] for result in results if "accuracy" in result.tables]
    assert bool(accuracies) != (script.stem in DESCRIPTIVE)
    for table in accuracies:
        assert (table["p"] < 0.001).all(), table
    for table in map(pd.read_csv, tmp_path.glob("table.csv")):
        assert set(table["ours_is"]) == {"simulated: no reproduction"}
        assert table.filter(like="published").notna().any(axis=None)


@pytest.mark.parametrize("name", sorted(ON_THE_ENGINE))
def test_an_experiment_on_the_engine_is_short_and_learns_simulated_data(name, tmp_path, monkeypatch, no_figures):
    script = ROOT / "experiments" / f"{name}.py"
    assert len(script.read_text().splitlines()) < 60
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(script), run_name="__main__")
    table = pd.read_csv(tmp_path / "accuracy.csv")
    assert table["simulated"].all()
    if name == "fine_tuning":
        curves = table.groupby(["pretrained", "blocks"])["accuracy_pct"].mean()
        assert curves[False, 0] < 45 and curves[False, 3] > 70 and curves[True, 3] > 70
    else:
        assert table.groupby("model")["accuracy_pct"].mean().min() > 60


def test_the_recipes_are_short():
    recipes = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs" / "recipes.md").read_text(), re.DOTALL | re.MULTILINE)
    assert len(recipes) > 6
    assert max(len(recipe.splitlines()) for recipe in recipes) <= 15


def test_links_lead_somewhere_and_every_page_and_experiment_is_listed():
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), f"{page.name}: {link}"
    assert not [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()]
    assert not [script.name for script in EXPERIMENTS if script.name not in (ROOT / "docs" / "studies.md").read_text()]


def test_the_table_of_settings_is_the_one_that_the_methods_declare():
    script = runpy.run_path(str(ROOT / "scripts" / "write_settings_table.py"))
    assert script["updated_page"]() == script["PAGE"].read_text(), "run scripts/write_settings_table.py"
