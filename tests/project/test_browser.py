import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import miirjax

# A window cannot be made as narrow as a phone, but a frame can. The page tells the one around it what it shows.
PROBE = """<script>addEventListener("load", () => parent.postMessage({
  width: innerWidth,
  images: [...document.images].map(image => image.naturalWidth),
  verdict: document.querySelector(".verdict").getBoundingClientRect().bottom / innerHeight,
  figure: document.images[0].getBoundingClientRect().bottom / innerHeight,
  figure_width: document.images[0].getBoundingClientRect().width,
  open_findings: document.querySelectorAll(".finding[open]").length,
  dead_links: [...document.links].filter(link => !document.querySelector(link.hash)).length,
  sideways: document.documentElement.scrollWidth - innerWidth,
  fetched: performance.getEntriesByType("resource").length}, "*"))</script>"""
SCREENS = """<title></title><script>const seen = [];
addEventListener("message", event => { seen.push(event.data); document.title = JSON.stringify(seen) })</script>
<iframe src="alone.html" width="1366" height="650"></iframe>
<iframe src="alone.html" width="360" height="640"></iframe>"""


@pytest.mark.slow
def test_the_verdict_and_a_figure_are_on_the_first_screen_of_a_laptop_and_of_a_phone(tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("needs Chromium or Chrome on the PATH")
    result = miirjax.load_run(Path(__file__).parents[1] / "formats" / "v1" / "sweep")
    page = (result.save(tmp_path / "run") / "report.html").read_text()
    (tmp_path / "alone.html").write_text(re.sub(r"<meta http-equiv[^>]*>", PROBE, page))
    (tmp_path / "screens.html").write_text(SCREENS)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    flags += ["--window-size=1800,800", "--virtual-time-budget=5000", "--dump-dom"]
    command = [browser, *flags, (tmp_path / "screens.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    screens = json.loads(re.search(r"<title>(.*?)</title>", shown)[1])
    assert sorted(seen["width"] for seen in screens) == [360, 1366]
    for seen in screens:
        assert 0 < seen["verdict"] < seen["figure"] <= 1
        assert seen["figure_width"] > 300
        assert len(seen["images"]) == len(result.figures)
        assert min(seen["images"]) > 300
        assert seen["sideways"] <= 0
        assert seen["fetched"] == seen["open_findings"] == seen["dead_links"] == 0
