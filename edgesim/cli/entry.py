"""The command line: from its words to a command, and from errors to an exit status."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from edgesim.cli.arguments import COMMANDS, function_of, make_parser
from edgesim.cli.status import BAD_INPUT, FAILED
from edgesim.core.garbage import collect_garbage_seldom
from edgesim.core.interrupts import is_solver_left_running
from edgesim.errors import InputError, InputWarning, suggestion


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    if not words:
        words = ["--help"]
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if words[0] not in (*COMMANDS, "-h", "--help", "--version"):
            if words[0].isalpha() and not Path(words[0]).exists():
                raise InputError(
                    f"{words[0]}: no such file or command. {suggestion(words[0], COMMANDS)}"
                )
            words.insert(0, "run")
        parsed = make_parser().parse_args(words)
        from edgesim.cli import commands  # slow, so only once there is work for it

        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            # With psutil installed, joblib replaces a worker that has grown. No work is lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            return int(getattr(commands, function_of(parsed.command))(parsed))
    except InputError as error:
        return _complain(str(error), BAD_INPUT)
    except KeyboardInterrupt:
        return _complain("interrupted. Finished results are kept.", FAILED)
    except Exception as error:
        if os.environ.get("EDGESIM_DEBUG"):
            raise
        hint = "" if isinstance(error, OSError) else " (set EDGESIM_DEBUG=1 for the traceback)"
        return _complain(f"{type(error).__name__}: {error}{hint}", FAILED)
    finally:
        signal.signal(signal.SIGTERM, previous_handler)


def exit_with_status() -> NoReturn:
    """Run the command of this process, and end it."""
    # Or Python would keep searching the libraries' objects for cycles, at exit too.
    collect_garbage_seldom()
    status = main()
    gc.freeze()
    if is_solver_left_running():
        # Tearing Python down under a running HiGHS can crash it.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)


def _complain(message: str, status: int) -> int:
    _say(message)
    return status


def _say(message: str) -> None:
    sys.stderr.write(f"edgesim: {message}\n")
