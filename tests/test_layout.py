"""The tables of outputs, options and messages agree with the code that uses them."""

import ast
from dataclasses import replace
from pathlib import Path

import pytest

from dcedeconv import Settings
from dcedeconv.pipeline import planned_files
from dcedeconv.settings.rules import AIF_SOURCES
from dcedeconv.support.catalogue import CATALOGUE

PACKAGE = Path(__file__).parents[1] / "dcedeconv"
CALLS = [
    (path, node)
    for path in PACKAGE.rglob("*.py")
    for node in ast.walk(ast.parse(path.read_text()))
    if isinstance(node, ast.Call)
]


def test_each_source_of_the_aif_is_a_file():
    assert {path.stem for path in PACKAGE.glob("workflow/aif_sources/[!_]*.py")} == set(AIF_SOURCES)


def test_every_error_has_a_code():
    errors = "InputError", "SettingsError", "OutputError", "EmptyMask"
    raised = [(path, call) for path, call in CALLS if ast.unparse(call.func) in errors]
    assert len(raised) > 100
    for path, call in raised:
        assert "code" in {keyword.arg for keyword in call.keywords}, (path, call.lineno)


def test_every_code_of_a_finding_is_in_the_catalogue():
    reporters = "warn", "log_finding", "Finding"
    used = {
        call.args[0].value
        for _, call in CALLS
        if ast.unparse(call.func).endswith(reporters)
        and len(call.args) == 2
        and isinstance(call.args[0], ast.Constant)
    }
    assert len(used) > 50
    assert used <= CATALOGUE.keys()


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


def test_a_copy_of_the_settings_keeps_the_automatic_choices():
    copy = replace(Settings(auto=True, pool=False), jobs=2)
    assert [copy.is_open(name) for name in ("register", "signal", "pool")] == [True, True, False]
