"""One scan in a process of its own, so that no crash or kill can take another scan with it.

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
from ..settings import Settings
from ..support.machine import prepare_process, python_command

PATIENCE = 10.0  # s to wait for the worker of a stopped batch to leave a folder
Task = dict[str, Any]  # what `as_task` gives


def run_isolated(task: Task, stopped: Callable[[], bool] = bool) -> str:
    """The error that the scan ended with, or an empty string."""
    with TemporaryFile() as said, TemporaryFile() as noise:
        with subprocess.Popen(
            python_command(__name__), stdin=subprocess.PIPE, stdout=said, stderr=noise, bufsize=0
        ) as process:
            assert process.stdin is not None
            with suppress(BrokenPipeError):
                process.stdin.write(json.dumps(task).encode() + b"\n")
            while process.poll() is None and not stopped():
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.1)
        if process.returncode == 0:
            return ""
        said.seek(0)
        noise.seek(0)
        if message := said.read().decode(errors="replace").strip():
            return message
        last_words = noise.read().decode(errors="replace").strip().rpartition("\n")[2]
    if process.returncode < 0:
        return (
            f"Its worker was killed by signal {-process.returncode}, perhaps for lack of memory. "
            "Run the batch again, with fewer jobs if it repeats."
        )
    return f"Its worker failed ({last_words}). Run this scan alone with -v to see why."


def stop_with_parent() -> None:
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
    prepare_process()
    try:
        task = json.loads(sys.stdin.buffer.readline())
        threading.Thread(target=stop_with_parent, daemon=True).start()
        sys.argv = task["command"]
        scans, spared = (list(map(Path, task[name])) for name in ("scans", "spared"))
        settings = Settings.of(task["settings"])
        if task.get("table") is None:
            from ..pipeline import run_scan

            run_scan(scans, settings, patience=PATIENCE, spared=spared)
        else:
            from .tables import run_table

            run_table(scans[0], task["table"], settings, PATIENCE, spared)
        return
    except DcedeconvError as error:
        message = str(error)
    except MemoryError:
        message = "It ran out of memory. Run the batch again with fewer jobs."
    except KeyboardInterrupt:
        message = "Its worker was interrupted. Run the batch again."
    sys.stdout.buffer.write(message.encode(errors="replace"))
    sys.exit(1)
