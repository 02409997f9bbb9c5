"""Draw a report's figures in another process, which loads matplotlib while this one loads JAX and fits.

Only the command line starts one. Without it, or if it fails, figures are drawn in place, and are the same.
"""

import base64
import contextlib
import gc
import json
import multiprocessing
import os
import subprocess
import sys
import threading
from collections.abc import Mapping
from concurrent import futures
from typing import Any

from miirjax.cores import usable_cores

_started: list[subprocess.Popen] = []


def start() -> None:
    if usable_cores() < 2 or _started:
        return
    with contextlib.suppress(OSError):
        _started.append(
            subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            )
        )


def pictures(charts: Mapping[str, Any], simulated: bool) -> list[bytes]:
    """A PNG for each chart, given as it is stored."""
    tasks = [(name, chart, simulated) for name, chart in charts.items()]
    for process in _started:
        assert process.stdin and process.stdout
        with contextlib.suppress(OSError, ValueError):
            process.stdin.write(json.dumps(tasks).encode() + b"\n")
            process.stdin.flush()
            return [base64.b64decode(text) for text in json.loads(process.stdout.readline())]
    return [_picture(*task) for task in tasks]


def _picture(name: str, chart: Mapping[str, Any], simulated: bool) -> bytes:
    from miirjax.report.content import chart_from_json
    from miirjax.report.draw import as_png, draw_chart

    return as_png(draw_chart(chart_from_json(name, chart), simulated))


def _end_with_parent() -> None:
    """A worker that outlived the drawing process would hold its pipe open, and the command would wait on that."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _serve() -> None:
    """Answer each line of tasks with a line of pictures, until the command ends."""
    gc.set_threshold(50_000)
    answers, sys.stdout = sys.stdout, sys.stderr
    # A first drawing loads the fonts and the electrodes' places.
    panel = {"kind": "scalp", "values": [0, 1, 2, 3], "channels": ["Fz", "C3", "C4", "Oz"], "positions": None}
    _picture("", {"title": "", "caption": "", "columns": 1, "panels": [panel | {"colour_label": "0"}]}, False)
    for line in sys.stdin:
        tasks = json.loads(line)
        # Elsewhere a fork is unsafe or impossible.
        if sys.platform == "linux" and len(tasks) > 1:
            largest_first = sorted(tasks, key=lambda task: -len(task[1]["panels"]))
            # If a worker dies, this pool raises and the command draws in place. Multiprocessing's own would wait.
            n_workers = min(usable_cores(), len(tasks))
            with futures.ProcessPoolExecutor(n_workers, multiprocessing.get_context("fork"), _end_with_parent) as pool:
                drawings = {task[0]: pool.submit(_picture, *task) for task in largest_first}
                drawn = {name: drawing.result() for name, drawing in drawings.items()}
        else:
            drawn = {task[0]: _picture(*task) for task in tasks}
        print(json.dumps([base64.b64encode(drawn[task[0]]).decode() for task in tasks]), file=answers, flush=True)


if __name__ == "__main__":
    _serve()
