"""The manual's Python examples and the experiments run."""

import re
import runpy
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXPERIMENTS = sorted((ROOT / "experiments").glob("[a-z]*.py"))


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), namespace)
    assert "miirjax" in "".join(examples(page))


@pytest.mark.parametrize("script", EXPERIMENTS, ids=lambda script: script.stem)
def test_an_experiment_runs_quickly_on_simulated_data_and_says_so(script, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(script), run_name="__main__")
    assert "do not reproduce the study" in capsys.readouterr().out
    reports = [report.read_text() for report in tmp_path.rglob("report.html")]
    assert reports
    assert all("Simulated data." in report for report in reports)


def test_links_lead_somewhere_and_every_page_and_experiment_is_listed():
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), f"{page.name}: {link}"
    assert not [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()]
    assert not [script.name for script in EXPERIMENTS if script.name not in (ROOT / "docs" / "studies.md").read_text()]


def test_the_table_of_settings_is_the_one_that_the_methods_declare():
    script = runpy.run_path(str(ROOT / "scripts" / "write_settings_table.py"))
    assert script["updated_page"]() == script["PAGE"].read_text(), "run scripts/write_settings_table.py"
