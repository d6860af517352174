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
