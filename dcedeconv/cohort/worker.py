"""Running one scan in its own process, so that a crash cannot affect another scan.

The parent writes the task to the worker's stdin, and keeps that open. When it closes, because
the parent was interrupted or killed, the worker cleans up and stops.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from ..errors import DcedeconvError
from ..runtime.process import prepare_process, python_command
from ..settings import Settings

LOCK_WAIT_S = 10.0  # A worker of a stopped batch may need this long to leave a folder.
Task = dict[str, Any]  # A job in JSON values, as `make_task` gives it.


def run_isolated(task: Task, stopped: Callable[[], bool] = bool) -> str:
    """Run a task in a new process, until `stopped` returns true.

    Return its error, or "" if it succeeded.
    """
    with TemporaryFile() as output, TemporaryFile() as error_output:
        with subprocess.Popen(
            python_command(__name__),
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=error_output,
            bufsize=0,
        ) as process:
            assert process.stdin is not None
            with suppress(BrokenPipeError):
                process.stdin.write(json.dumps(task).encode() + b"\n")
            while process.poll() is None and not stopped():
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.1)
        if process.returncode == 0:
            return ""
        output.seek(0)
        error_output.seek(0)
        if message := output.read().decode(errors="replace").strip():
            return message
        last_line = error_output.read().decode(errors="replace").strip().rpartition("\n")[2]
    if process.returncode < 0:
        return (
            f"The process for this scan was killed by signal {-process.returncode}, perhaps for "
            "lack of memory. Run the batch again, with a lower -j if this repeats."
        )
    return (
        f"The process for this scan failed ({last_line}). Run this scan alone with -v to see why."
    )


def stop_with_parent() -> None:
    """Wait until the parent closes this process's standard input, and then stop this process."""
    if sys.platform == "win32":  # there, a read that waits also blocks the loading of libraries
        import _winapi
        import msvcrt

        with suppress(OSError):
            while True:
                _winapi.PeekNamedPipe(msvcrt.get_osfhandle(0))
                time.sleep(0.1)
    else:
        while os.read(0, 1024):
            pass
    signal.raise_signal(signal.SIGTERM)


def main() -> None:
    """Run the task that arrives on standard input. Any error is written to standard output."""
    prepare_process()
    try:
        task = json.loads(sys.stdin.buffer.readline())
        threading.Thread(target=stop_with_parent, daemon=True).start()
        sys.argv = task["command"]
        scans, spared = (list(map(Path, task[name])) for name in ("scans", "spared"))
        settings = Settings.of(task["settings"])
        if task.get("table") is None:
            from ..pipeline import run_scan

            run_scan(
                scans, settings, patience=LOCK_WAIT_S, spared=spared, labels=task.get("labels")
            )
        else:
            from .tables import run_table

            run_table(scans[0], task["table"], settings, LOCK_WAIT_S, spared)
        return
    except DcedeconvError as error:
        message = str(error)
    except MemoryError:
        message = (
            "The process for this scan ran out of memory. Run the batch again with a lower -j."
        )
    except KeyboardInterrupt:
        message = "The process for this scan was interrupted. Run the batch again."
    sys.stdout.buffer.write(message.encode(errors="replace"))
    sys.exit(1)
