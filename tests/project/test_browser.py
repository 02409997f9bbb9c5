import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import miirjax

# Added to a copy of the page, to report what the browser made of it.
PROBE = """<script>addEventListener("load", () => { document.title = JSON.stringify({
  images: [...document.images].map(image => image.naturalWidth),
  headings: document.querySelectorAll("h2").length,
  sideways: document.documentElement.scrollWidth - innerWidth,
  fetched: performance.getEntriesByType("resource").length}) })</script>"""


@pytest.mark.slow
def test_a_report_shows_every_figure_in_a_narrow_browser_without_other_files(tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("needs Chromium or Chrome on the PATH")
    result = miirjax.load_run(Path(__file__).parents[1] / "formats" / "v1" / "sweep")
    page = (result.save(tmp_path / "run") / "report.html").read_text()
    (tmp_path / "alone.html").write_text(re.sub(r"<meta http-equiv[^>]*>", PROBE.replace("\\", "\\\\"), page))
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = [browser, *flags, "--window-size=600,800", "--dump-dom", (tmp_path / "alone.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(re.search(r"<title>(.*?)</title>", shown)[1])
    assert len(seen["images"]) == len(result.figures)
    assert min(seen["images"]) > 300
    assert seen["headings"] == len(result.figures) + len(result.tables)
    assert seen["sideways"] <= 0
    assert seen["fetched"] == 0
