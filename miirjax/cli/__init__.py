"""The `miirjax` command. These modules import nothing heavy until a command runs."""

import contextlib
import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from cyclopts import App, CycloptsError, Parameter, UnknownOptionError

from miirjax import __version__, ownership
from miirjax.cli import commands, datasets, hosts, recordings, streams
from miirjax.cli.mistakes import unknown_flag
from miirjax.errors import DataWarning, InputError
from miirjax.report import drawing_process

app = App(
    name="miirjax",
    help="Decode music and rhythm from EEG.",
    version=__version__,
    help_format="plaintext",
    default_parameter=Parameter(negative=()),
    suppress_keyboard_interrupt=False,
    result_action="return_value",
)
for _module in (commands, recordings, datasets):
    for _command in _module.COMMANDS:
        app.command(_command)
_REPORTING = {command.__name__.replace("_", "-") for command in commands.COMMANDS} - {"info", "bench", "figures"}


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status: 2 for the user's mistake, 1 for the system's."""
    streams.tolerate_encoding()
    with warnings.catch_warnings():
        warnings.simplefilter("default", DataWarning)
        warnings.showwarning = _show_warning
        try:
            app(list(arguments), exit_on_error=False, print_error=False)
        except UnknownOptionError as error:
            print(
                f"Error: {unknown_flag(app, arguments[0], error.token.keyword or error.token.value)}", file=sys.stderr
            )
            return 2
        except (InputError, CycloptsError) as error:
            print(f"Error: {error}", file=sys.stderr)
            return 2
        except OSError as error:
            print(
                f"Error: {error}. Finished work is kept; mend this and run the command again.",
                file=sys.stderr,
            )
            return 1
        except MemoryError as error:
            print(f"Error: Out of memory ({error}). Use fewer or shorter trials, or fewer channels.", file=sys.stderr)
            return 1
    return 0


def main() -> NoReturn:
    signal.signal(signal.SIGTERM, _interrupt)
    ownership.claim_process()
    # Imports and tracing make millions of objects that live on, and the default looks for cycles after every 700.
    gc.set_threshold(50_000)
    if sys.argv[1:2] and sys.argv[1] in _REPORTING and not {"--help", "-h"} & set(sys.argv):
        drawing_process.start()
    try:
        status = run(sys.argv[1:])
    except KeyboardInterrupt as interrupt:
        print("Stopped. Finished work is kept; the same command resumes.", file=sys.stderr, flush=True)
        status = 128 + (interrupt.args[0] if interrupt.args else signal.SIGINT)
    if status == 0:
        gc.freeze()
        sys.exit(status)
    # A normal exit would wait for the fits that are still running, and for hosts that are gone.
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    with contextlib.suppress(KeyboardInterrupt):
        hosts.leave(status)
    os._exit(status)


def _interrupt(number: int, _frame: object) -> NoReturn:
    raise KeyboardInterrupt(number)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
