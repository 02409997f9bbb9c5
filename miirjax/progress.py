"""Messages and progress on standard error: a live bar in a terminal, occasional lines in a log."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

Item = TypeVar("Item")

_LOG_EVERY_S = 10.0
_console = Console(stderr=True, markup=False, highlight=False, emoji=False)


def say(message: str) -> None:
    _console.print(message, soft_wrap=True)


@contextlib.contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the number of items just finished, which may be none."""
    if _console.is_terminal or _console.is_jupyter:
        text = TextColumn("{task.description}", markup=False)
        columns = (text, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn())
        with Progress(*columns, console=_console, transient=True, speed_estimate_period=3600) as bar:
            task = bar.add_task(label, total=total)
            yield lambda count: bar.advance(task, count)
        return

    started = logged = time.monotonic()
    done = 0

    def advance(count: int) -> None:
        nonlocal done, logged
        done += count
        now = time.monotonic()
        if now - logged >= _LOG_EVERY_S and done < total:
            logged, elapsed_s = now, now - started
            remaining = f", {timedelta(seconds=round(elapsed_s * (total - done) / done))} remaining" if done else ""
            say(f"{label}: {done}/{total} after {timedelta(seconds=round(elapsed_s))}{remaining}")

    yield advance


def tracked(items: Sequence[Item], label: str) -> Iterator[Item]:
    """Iterate with progress."""
    with progress(label, len(items)) as advance:
        for item in items:
            yield item
            advance(1)
