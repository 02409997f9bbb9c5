"""Whole runs in processes of their own: devices, hosts, signals and the compilation cache."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest

from miirjax.training.checkpoints import saved_models
from tests.toys import SMALL_FLAGS, tones

pytestmark = pytest.mark.slow

# Saves after every round, so that a kill can find the run between and inside checkpoints.
EAGER_SAVER = "import miirjax.cli, miirjax.training.fleet as f; f._SAVE_EVERY_S = 0; miirjax.cli.main()"
# A shell's background jobs, and so their children, ignore Ctrl-C.
IN_THE_FOREGROUND = "import signal as s, miirjax.cli; s.signal(s.SIGINT, s.default_int_handler); miirjax.cli.main()"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("processes")
    tones(subjects=3, effect=0.3).save(path / "data")
    return path


def start(folder, out, *flags, devices=1, launcher=("-m", "miirjax"), seeds=3):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)}
    arguments = ["sweep", "data", "--target", "tone", "--split", "leave-out:block", "--seeds", str(seeds), "--out", out]
    command = [sys.executable, *launcher, *arguments, *SMALL_FLAGS, *flags]
    return subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def finish(process, status=0):
    try:
        output = process.communicate(timeout=300)[0]
    finally:
        process.kill()
    assert process.returncode == status, output
    return output


def wait_for(process, condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.stdout.read()
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.fixture(scope="module")
def reference(folder):
    finish(start(folder, "one"))
    return pd.read_csv(folder / "one" / "predictions.csv")


def assert_same(run, reference):
    pd.testing.assert_frame_equal(pd.read_csv(run / "predictions.csv"), reference, atol=1e-5, rtol=0)
    return json.loads((run / "results.json").read_text())


def test_four_devices_predict_as_one(folder, reference):
    finish(start(folder, "four", devices=4))
    assert assert_same(folder / "four", reference)["devices"]["count"] == 4


def two_hosts(folder, out, **options):
    with socket.create_server(("127.0.0.1", 0)) as free:
        flags = ["--coordinator", f"127.0.0.1:{free.getsockname()[1]}", "--processes", "2", "--process-id"]
    return [start(folder, f"{out}{number}", *flags, str(number), **options) for number in (0, 1)]


def test_two_processes_predict_as_one_and_only_the_first_writes(folder, reference):
    processes = two_hosts(folder, "host")
    try:
        for process in processes:
            finish(process)
    finally:
        processes[1].kill()
    assert assert_same(folder / "host0", reference)["devices"] == {"kind": "cpu", "count": 2, "processes": 2}
    assert not (folder / "host1").exists()


def test_a_lost_host_ends_the_run_with_a_message_and_one_host_resumes_it(folder, reference):
    first, second = two_hosts(folder, "lost", seeds=10)
    try:
        wait_for(first, (folder / "lost0" / "checkpoints" / "J-0" / "000002").exists)
    finally:
        second.kill()
        second.communicate()
    output = finish(first, 1)
    assert "a process was lost" in output
    assert "Traceback" not in output
    assert "resuming with" in finish(start(folder, "lost0", seeds=10))
    resumed = pd.read_csv(folder / "lost0" / "predictions.csv").query("seed < 3")
    tables = [table.sort_values(["seed", "trial"], ignore_index=True) for table in (resumed, reference)]
    pd.testing.assert_frame_equal(*tables, atol=1e-5, rtol=0)


def test_a_run_killed_five_times_ends_as_an_uninterrupted_one(folder, reference):
    run, stage = folder / "killed", folder / "killed" / "checkpoints" / "J-0"
    moments = [
        (run / "run.json").exists,
        (stage / "000001").exists,
        lambda: (stage / "000005").exists() and any(stage.glob("partial*")),
        (stage / "000011").exists,
        (run / "predictions.csv").exists,
    ]
    for moment in moments:
        process = start(folder, "killed", launcher=("-c", EAGER_SAVER))
        wait_for(process, moment)
        process.kill()
        finish(process, -signal.SIGKILL)
        assert not (run / "results.json").exists()
    assert "resuming with 18 of 18" in finish(start(folder, "killed"))
    assert assert_same(run, reference)["timings"]["programs_compiled"] == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_cleanly_with_its_models_saved(folder, number):
    stage = folder / number.name / "checkpoints" / "J-0"
    process = start(folder, number.name, seeds=600, launcher=("-c", IN_THE_FOREGROUND))
    wait_for(process, (stage / "000000").exists)
    time.sleep(0.7)
    process.send_signal(number)
    output = finish(process, 128 + number)
    assert "same command resumes" in output
    assert "Traceback" not in output
    assert len(list(saved_models(stage))) >= 2


def test_a_repeated_run_finds_its_programs_in_the_cache(folder, reference):
    finish(start(folder, "again"))
    timings = assert_same(folder / "again", reference)["timings"]
    assert timings["programs_compiled"] == 0 < timings["programs_cached"]


@pytest.mark.parametrize("imports", ["import miirjax, jax", "import jax, miirjax"])
def test_every_core_is_a_device_without_an_environment_variable(imports):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
    code = f"{imports}; print(len(jax.devices('cpu')) == miirjax.cores.usable_cores())"
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True) == "True\n"
