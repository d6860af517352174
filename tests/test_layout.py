"""The layout that docs/development.md describes is the one that the code has."""

import ast
import re
from pathlib import Path

import pytest

from dcedeconv import Settings
from dcedeconv.pipeline import planned_files
from dcedeconv.settings import AIF_SOURCES

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "dcedeconv"


def imported(path):
    """The top-level parts of the package that a module imports, anywhere in it."""
    depth = len(path.relative_to(PACKAGE).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            yield from [node.module.split(".")[0]] if node.module else (n.name for n in node.names)


def test_imports_point_down_the_list():
    table = next(ROOT.glob("docs/**/development.md")).read_text().partition("## Layout")[2]
    first_cells = " ".join(re.findall(r"(?m)^\| (`.*?) \|", table))
    order = [*re.findall(r"`(\w+)(?:/|\.py)`", first_cells), "__version__"]
    for path in PACKAGE.rglob("*.py"):
        if not (part := path.relative_to(PACKAGE).parts[0].removesuffix(".py")).startswith("__"):
            assert set(imported(path)) <= set(order[order.index(part) :]), path


def test_each_source_of_the_aif_is_a_file():
    assert {path.stem for path in PACKAGE.glob("aif/sources/[!_]*.py")} == set(AIF_SOURCES)


@pytest.mark.parametrize(
    "options",
    [
        {"no_report": False, "kinetics": "patlak", "classes": 2, "save": ["irf", "coefficients"]},
        {"method": "tsvd", "register": True, "pool": True, "save": ["fit", "registered"]},
        {"method": "penalized", "kinetics": "tofts", "describe": True, "viewer": True},
    ],
)
def test_the_table_of_outputs_foretells_the_files(case, options):
    record = case.run(roi=case.mask, **options).record
    files = [name for name in record["files"] if "/" not in name or "maps0" in name]
    assert sorted(planned_files(Settings.of(record["requested"]))) == files


def test_settings_know_what_was_given():
    assert Settings(register=False, signal="difference", dt=None).given == {"register", "signal"}
    assert Settings.of({"pool": "no", "dt": None}).given == {"pool"}
    assert Settings(register=False) == Settings()
