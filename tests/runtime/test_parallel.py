import pytest

from dcedeconv.runtime.parallel import ThreadPool


@pytest.mark.parametrize("jobs", [1, 2, 5])
@pytest.mark.parametrize("count", [0, 1, 300])
def test_results_keep_the_order_of_the_items(jobs, count):
    assert ThreadPool(jobs).map(str, range(count)) == list(map(str, range(count)))


@pytest.mark.parametrize("failing", [0, 1, 299])
def test_a_failure_on_any_thread_reaches_the_caller(failing):
    with pytest.raises(ZeroDivisionError):
        ThreadPool(3).map(lambda item: 1 / (item - failing), range(300))
