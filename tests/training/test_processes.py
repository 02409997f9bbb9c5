"""Whole runs in processes of their own: devices, hosts, signals and the compilation cache."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from miirjax.training.checkpoints import saved_models
from tests.toys import SMALL_FLAGS, tones

pytestmark = pytest.mark.slow

AS_INSTALLED = ("-m", "miirjax")
MAIN = "import miirjax.cli; miirjax.cli.main()"
# Drawing costs a short run as much as all the rest.
UNDRAWN = (
    "import miirjax.runs.result as r, miirjax.report.drawing_process as e; "
    "r.Result._pictures = e.start = lambda *_: []; "
)
# Saves after every round, so that a kill can find the run between and inside checkpoints.
EAGER_SAVER = "import miirjax.training.fleet as f; f._SAVE_EVERY_S = 0; "
# A shell's background jobs, and so their children, ignore Ctrl-C.
IN_THE_FOREGROUND = "import signal as s; s.signal(s.SIGINT, s.default_int_handler); "


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("processes")
    tones(subjects=3, effect=0.3).save(path / "data")
    tones(subjects=3, effect=0).save(path / "noise")
    return path


def start(folder, out, *flags, devices=1, launcher=("-c", UNDRAWN + MAIN), seeds=3, data="data", variables=()):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)} | dict(variables)
    arguments = ["sweep", data, "--target", "tone", "--split", "leave-out:block", "--seeds", str(seeds), "--out", out]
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
    finish(start(folder, "one", launcher=AS_INSTALLED))
    return pd.read_csv(folder / "one" / "predictions.csv")


def assert_same(run, reference):
    pd.testing.assert_frame_equal(pd.read_csv(run / "predictions.csv"), reference, atol=1e-5, rtol=0)
    return json.loads((run / "results.json").read_text())


def test_four_devices_predict_as_one(folder, reference):
    finish(start(folder, "four", devices=4))
    assert assert_same(folder / "four", reference)["devices"]["count"] == 4


def meeting_place():
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    return {"JAX_COORDINATOR_ADDRESS": address, "JAX_COORDINATOR_BIND_ADDRESS": address}


def two_hosts(folder, out, **options):
    place = meeting_place()
    flags = ["--coordinator", place["JAX_COORDINATOR_ADDRESS"], "--processes", "2", "--process-id"]
    return [start(folder, f"{out}{number}", *flags, str(number), variables=place, **options) for number in (0, 1)]


def slurm_tasks():
    """The variables of the two tasks of `srun -n 2`, on this machine."""
    step = {"SLURM_JOB_ID": "42", "SLURM_STEP_NODELIST": "127.0.0.1", "SLURM_STEP_TASKS_PER_NODE": "2"}
    step |= {"SLURM_NTASKS": "2", "SLURM_STEP_NUM_TASKS": "2"} | meeting_place()
    return [step | {"SLURM_PROCID": number, "SLURM_LOCALID": number} for number in "01"]


def finish_all(processes, status=0):
    try:
        outputs = [finish(process, status) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert not any("Traceback" in output for output in outputs), outputs
    return outputs


def test_two_processes_predict_as_one_and_only_the_first_writes(folder, reference):
    assert "Nothing is written to host1" in finish_all(two_hosts(folder, "host", launcher=AS_INSTALLED))[1]
    assert assert_same(folder / "host0", reference)["devices"] == {"kind": "cpu", "count": 2, "processes": 2}
    assert not (folder / "host1").exists()


def test_tasks_with_different_data_are_all_refused_before_any_fit(folder):
    tasks = zip(("data", "noise"), slurm_tasks(), strict=True)
    for output in finish_all([start(folder, f"own-{data}", data=data, variables=task) for data, task in tasks], 2):
        assert "the data's fingerprint is" in output and "--independent" in output
    assert not list(folder.glob("own-*"))


@pytest.fixture(scope="module")
def repeated(folder, reference):
    """The reference once more, as the second task of a job and in an odd folder."""
    finish(start(folder, "EEG [2024]/run", "--independent", variables=slurm_tasks()[1]))
    return assert_same(folder / "EEG [2024]/run", reference)


def test_an_independent_task_waits_for_no_other(folder, repeated):
    assert repeated["devices"]["processes"] == 1
    assert sum(len(index) for index, _ in saved_models(folder / "EEG [2024]/run/checkpoints/J-0")) == 18


def test_a_repeated_run_finds_its_programs_in_the_cache(repeated):
    assert repeated["timings"]["programs_compiled"] == 0 < repeated["timings"]["programs_cached"]


def test_a_task_that_stays_alone_says_what_it_waits_for_and_gives_up(folder):
    first, second = slurm_tasks()[0], slurm_tasks()[1]
    script = "import miirjax\ntry: miirjax.connect(timeout_s=1)\nexcept miirjax.InputError as e: print(e); exit(2)"
    command = start(folder, "alone", "--join-timeout", "1", variables=first)
    for output in finish_all([command, start(folder, "alone", launcher=("-c", script), variables=second)], 2):
        assert "Waiting up to 1 s for all 2 processes of SLURM job 42 to meet at 127.0.0.1:" in output
        assert "Gave up" in output and "--independent" in output


def test_sigterm_stops_every_task_with_status_143(folder):
    processes = [start(folder, "preempted", seeds=600, variables=task) for task in slurm_tasks()]
    try:
        wait_for(processes[0], (folder / "preempted/checkpoints/J-0/000002").exists)
    finally:
        for process in processes:
            process.terminate()
    assert all("same command resumes" in output for output in finish_all(processes, 143))


def test_a_script_in_two_processes_stays_in_step_through_refusals_and_any_number_of_devices(folder):
    launcher = (str(Path(__file__).with_name("two_processes.py")),)
    processes = [start(folder, "script", launcher=launcher, devices=2, variables=task) for task in slurm_tasks()]
    assert all("All checked." in output for output in finish_all(processes))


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
        # The last kill comes while the figures are drawn.
        process = start(folder, "killed", launcher=("-c", UNDRAWN * (moment is not moments[-1]) + EAGER_SAVER + MAIN))
        wait_for(process, moment)
        process.kill()
        finish(process, -signal.SIGKILL)
        assert not (run / "results.json").exists()
    assert "resuming with 18 of 18" in finish(start(folder, "killed"))
    assert assert_same(run, reference)["timings"]["programs_compiled"] == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_cleanly_with_its_models_saved(folder, number):
    stage = folder / number.name / "checkpoints" / "J-0"
    process = start(folder, number.name, seeds=600, launcher=("-c", IN_THE_FOREGROUND + MAIN))
    wait_for(process, (stage / "000000").exists)
    time.sleep(0.7)
    process.send_signal(number)
    output = finish(process, 128 + number)
    assert "same command resumes" in output
    assert "Traceback" not in output
    assert len(list(saved_models(stage))) >= 2


@pytest.mark.parametrize("imports", ["import miirjax, jax", "import jax, miirjax"])
def test_every_core_is_a_device_without_an_environment_variable(imports):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
    code = f"{imports}; print(len(jax.devices('cpu')) == miirjax.cores.usable_cores())"
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True) == "True\n"
