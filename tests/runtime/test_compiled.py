import os
import subprocess
import sys

KERNEL = """
from dcedeconv.runtime.compiled import compiled
kernel = compiled(lambda x: 6 * x)
print(kernel(7), len(kernel.stats.cache_hits))
"""


def run_twice(folder, **variables):
    (script := folder / "kernel.py").write_text(KERNEL)
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    command = [sys.executable, script]
    return [subprocess.check_output(command, env=environment).split() for _ in range(2)]


def test_a_later_run_uses_the_cache(tmp_path):
    assert run_twice(tmp_path, NUMBA_CACHE_DIR=tmp_path / "cache") == [[b"42", b"0"], [b"42", b"1"]]


def test_a_run_works_where_no_folder_is_writable(tmp_path):
    (blocker := tmp_path / "__pycache__").touch()  # Even root cannot make a folder inside a file.
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME"], blocker / "folder")
    assert run_twice(tmp_path, **places) == [[b"42", b"0"]] * 2
