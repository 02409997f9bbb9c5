import json
from unittest import mock

import pytest

import miirjax
from miirjax.commands import demo


@pytest.mark.slow
@pytest.mark.optimised
def test_the_demo_reports_both_parts_as_simulated(cli, monkeypatch, no_figures):
    monkeypatch.setattr(demo, "_SUBJECTS", 2)
    monkeypatch.setitem(demo._SETTINGS, "models", "J")
    monkeypatch.setitem(demo._SETTINGS, "sweep", {"epochs": 2})
    monkeypatch.setitem(demo._SETTINGS, "pairs", demo._SETTINGS["pairs"] | {"duration_s": 4})
    status, output = cli("demo", "--out", "run")
    assert status == 0 and "(simulated data)" in output and "144 models trained" in output, output
    tables = miirjax.load_run("run").tables
    assert min(tables[f"{part}-accuracy"]["accuracy_pct"][0] for part in ("sweep", "pairs")) > 75


def test_a_stopped_demo_of_the_first_release_goes_on_as_it_began(tmp_path, monkeypatch):
    def stop(*_, out, **__):
        out.mkdir(exist_ok=True)
        raise KeyboardInterrupt

    monkeypatch.setattr(demo, "_SUBJECTS", 1)
    monkeypatch.setattr(demo, "sweep", sweep := mock.Mock(side_effect=stop))
    with pytest.raises(KeyboardInterrupt):
        miirjax.demo(out=tmp_path)
    manifest = tmp_path / "run.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"settings": {}}))
    with pytest.raises(KeyboardInterrupt):
        miirjax.demo(out=tmp_path)
    assert (sweep.call_args.kwargs["model"], sweep.call_args.kwargs["settings"]) == ("C,I,J", {"epochs": 10})
