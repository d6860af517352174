import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from benchmarks.common import ABSENT, REFERENCE

from .helpers import Case

settings.register_profile(
    "quick",
    max_examples=30,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")
# Hypothesis also draws the constants of whichever modules are loaded, which undoes the seed.
providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture
def reference():
    if not (REFERENCE / "remiscan").is_dir():
        pytest.skip(ABSENT)
    return REFERENCE


@pytest.fixture
def case(tmp_path):
    return Case(tmp_path)


@pytest.fixture(scope="session")
def clean_flow(tmp_path_factory):
    return Case(tmp_path_factory.mktemp("clean")).flow()
