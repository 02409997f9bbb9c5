import os
import signal
import subprocess
import sys
from concurrent import futures

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from miirjax.report import content, drawing_process
from miirjax.report.scalp import interpolated


def test_scalp_maps_interpolate_as_scipy_does():
    rng = np.random.default_rng(0)
    points, values, places = rng.uniform(-1, 1, (20, 2)), rng.standard_normal(20), rng.uniform(-1, 1, (50, 2))
    expected = RBFInterpolator(points, values, kernel="linear", smoothing=1e-6)(places)
    np.testing.assert_allclose(interpolated(points, values, places), expected, atol=1e-8)


@pytest.mark.slow
def test_figures_are_the_same_from_the_other_process_and_after_its_death(monkeypatch):
    curves = [content.Lines(x=[0, 1, 2], series={"Töne": [1, n, 2]}) for n in range(3)]
    charts = {str(n): content.chart_to_json(content.Chart(str(n), "Title", curves[:n])) for n in (1, 3)}
    monkeypatch.setattr(drawing_process, "_started", [])
    in_place = drawing_process.pictures(charts, True)
    assert in_place[0] != in_place[1]

    monkeypatch.setattr(drawing_process, "usable_cores", lambda: 2)
    drawing_process.start()
    with monkeypatch.context() as patch:
        patch.setattr(drawing_process, "_picture", lambda *_: b"")
        assert drawing_process.pictures(charts, True) == in_place
    drawing_process._started[0].kill()
    drawing_process._started[0].wait()
    assert drawing_process.pictures(charts, True) == in_place
    drawing_process._started[0].communicate()


DYING_SERVER = """
import os, signal, time
from miirjax.report import drawing_process

def picture(name, *_):
    if name == "0":
        os.kill(os.{victim}(), signal.SIGKILL)
    time.sleep(60 * bool(name))

drawing_process._picture = picture
drawing_process.usable_cores = lambda: 2
drawing_process._serve()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only there are figures drawn by forked workers")
@pytest.mark.parametrize("victim", ["getpid", "getppid"], ids=["a worker", "their parent"])
def test_figures_are_drawn_in_place_after_a_death_in_the_middle_of_drawing(victim, monkeypatch):
    command = [sys.executable, "-c", DYING_SERVER.format(victim=victim)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True) as server:
        monkeypatch.setattr(drawing_process, "_started", [server])
        monkeypatch.setattr(drawing_process, "_picture", lambda name, *_: name.encode())
        with futures.ThreadPoolExecutor(1) as thread:
            drawing = thread.submit(drawing_process.pictures, {name: {"panels": []} for name in "01"}, False)
            if not (finished := futures.wait([drawing], 30).done):
                os.killpg(server.pid, signal.SIGKILL)
        assert finished and drawing.result() == [b"0", b"1"]
