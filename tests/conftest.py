import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from benchmarks.common import ABSENT, REFERENCE, chromium
from dcedeconv.runtime.process import collect_garbage_rarely, tune_heap

from .helpers import Case, required

settings.register_profile(
    "quick",
    max_examples=20,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")
# The tests make thousands of small runs, so they gain from these as the program does.
collect_garbage_rarely()
tune_heap()


@pytest.fixture(scope="session", autouse=True)
def one_thread_for_blas():
    """The tests run side by side, and would wait for each other's spinning threads."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def reference():
    if not (REFERENCE / "remiscan").is_dir():
        pytest.skip(ABSENT)
    return REFERENCE


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield required(chromium(playwright), "Chromium")


@pytest.fixture
def tab(browser):
    """A laptop's screen. Its pages may raise no error, and request nothing but their own files."""
    faults = []
    with browser.new_context(viewport={"width": 1366, "height": 700}, offline=True) as context:
        context.set_default_timeout(60_000)
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
        page.on("console", lambda said: "Security Policy" in said.text and faults.append(said.text))
        yield page
    assert faults == []


@pytest.fixture
def case(tmp_path):
    return Case(tmp_path)


@pytest.fixture(scope="session")
def clean_flow(tmp_path_factory):
    return Case(tmp_path_factory.mktemp("clean")).flow()
