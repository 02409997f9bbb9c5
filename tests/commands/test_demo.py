import json
from unittest import mock

import pytest

import miirjax
from miirjax.commands import demo
from miirjax.runs.run import describe_data


@pytest.mark.slow
@pytest.mark.optimised
def test_the_demo_shows_a_sound_design_and_catches_a_confounded_one(cli, monkeypatch, no_figures):
    monkeypatch.setattr(demo, "_SUBJECTS", 2)
    monkeypatch.setitem(demo._SETTINGS, "sweep", {"epochs": 2})
    monkeypatch.setitem(demo._SETTINGS, "pairs", demo._SETTINGS["pairs"] | {"duration_s": 4, "epoch_steps": 30})
    status, output = cli("demo", "--out", "run")
    assert status == 0 and "(simulated data)" in output, output
    result = miirjax.load_run("run")
    assert [verdict.standing for verdict in result.verdicts] == ["shown", "shown", "reserved"]
    assert [finding.id for finding in result.findings] == ["order-confound"]
    assert result.predictions.query("part == 'pairs'")["fold"].nunique() == 144


def test_a_stopped_demo_of_the_first_release_goes_on_as_it_began(tmp_path, monkeypatch):
    def stop(*_, out, **__):
        out.mkdir(exist_ok=True)
        raise KeyboardInterrupt

    monkeypatch.setattr(demo, "_SUBJECTS", 1)
    monkeypatch.setattr(demo, "sweep", sweep := mock.Mock(side_effect=stop))
    with pytest.raises(KeyboardInterrupt), mock.patch.object(demo, "_SETTINGS", demo._FIRST_SETTINGS):
        miirjax.demo(out=tmp_path)
    manifest = tmp_path / "run.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"settings": {}}))
    with pytest.raises(KeyboardInterrupt):
        miirjax.demo(out=tmp_path)
    assert (sweep.call_args.kwargs["model"], sweep.call_args.kwargs["settings"]) == ("C,I,J", {"epochs": 10})
    released = miirjax.simulate("rhythm", subjects=1, effect=0.7, settings={"channels": 4})
    assert describe_data(sweep.call_args.args[0])["fingerprint"] == describe_data(released)["fingerprint"]
