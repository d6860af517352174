import os
import subprocess
import sys

KERNEL = """
from dcedeconv.support.compiled import compiled
print(compiled(lambda x: 6 * x)(7))
"""


def test_a_damaged_cache_is_compiled_again(tmp_path):
    (script := tmp_path / "kernel.py").write_text(KERNEL)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for _ in range(2):
        done = subprocess.run([sys.executable, script], env=environment, capture_output=True)
        assert (done.stdout.strip(), done.stderr) == (b"42", b"")
        (saved,) = tmp_path.rglob("*.nbc")
        saved.write_bytes(saved.read_bytes()[:99])


ARRAY_KERNEL = """
import sys
import numpy as np
from dcedeconv.motion.interpolation import prepare_cubic, solve_splines
print(prepare_cubic([np.full((2, 3, 4), 5.0)]).values.max().round(3))
print(len(solve_splines.stats.cache_hits), "numba.np.arraymath" in sys.modules)
"""


def test_a_later_run_uses_the_cache_without_loading_the_compiler(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", ARRAY_KERNEL]
    first, later = (subprocess.check_output(command, env=environment).split() for _ in range(2))
    assert first == [b"5.0", b"0", b"True"]
    assert later == [b"5.0", b"2", b"False"]
