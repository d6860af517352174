import os
import subprocess
import sys

import pytest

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


LATER_STEPS = """
import dcedeconv
from dcedeconv.motion.jacobians import check_voxels
from dcedeconv.phantom import simulate
from dcedeconv.pooling.neighbours import average_voxels
from dcedeconv.pooling.scaling import scale_curves
from dcedeconv.workflow import precompile
phantom = simulate((64, 48, 8), 40, 3.0, 8, 0, breathing=12)
dcedeconv.run(
    phantom.images["scan"], aif_mask=phantom.images["aorta"], dt=3, voxel_size=(5, 5, 5),
    register=True, pool=True, no_report=True,
)
kernels = check_voxels, average_voxels, scale_curves
of_run = [list(kernel.signatures) for kernel in kernels]
precompile.main()
print(all(of_run), of_run == [kernel.signatures for kernel in kernels])
"""


def test_the_helper_compiles_exactly_the_signatures_that_a_run_uses():
    printed = subprocess.check_output([sys.executable, "-c", LATER_STEPS])
    assert printed.split() == [b"True", b"True"]


WITH_HELPER = """
import pathlib, time
from dcedeconv.support.compiled import compiled, compiling_alongside
with compiling_alongside("helper"):
    compiled(lambda x: 6 * x)(7)
    while not pathlib.Path("pid").exists():
        time.sleep(0.05)
"""
ENDLESS_HELPER = """
import os, pathlib, time
def main():
    pathlib.Path("new").write_text(str(os.getpid()))
    os.rename("new", "pid")
    time.sleep(600)
"""


@pytest.mark.skipif(os.name == "nt", reason="Windows has no signal that tests for a process.")
def test_compiling_starts_the_helper_and_the_end_of_the_block_stops_it(tmp_path):
    (tmp_path / "helper.py").write_text(ENDLESS_HELPER)
    (tmp_path / "run.py").write_text(WITH_HELPER)
    subprocess.run([sys.executable, "run.py"], cwd=tmp_path, check=True, timeout=120)
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)
