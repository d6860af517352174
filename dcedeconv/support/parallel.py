"""Running tasks on several threads, with a progress bar."""

import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar
from warnings import catch_warnings, filterwarnings

from threadpoolctl import threadpool_limits

T = TypeVar("T")

_limits_lock = threading.Lock()
# One entry for each caller inside `serial_blas`. The first entry holds the old limits.
_limits: list[Any] = []


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread inside the block.

    If calls overlap, the last to leave restores the limits.
    """
    with _limits_lock:
        _limits.append(None if _limits else threadpool_limits(1))
    try:
        yield
    finally:
        with _limits_lock:
            if first := _limits.pop():
                first.restore_original_limits()


def take_first(waiting: deque[T]) -> T | None:
    """Remove the first entry of a queue that threads share. Return None if the queue is empty."""
    try:
        return waiting.popleft()
    except IndexError:
        return None


@dataclass(frozen=True)
class ThreadPool:
    """Runs tasks on `jobs` threads. Threads share the arrays, and numpy releases the GIL."""

    jobs: int = 1
    progress: bool = False

    def map(self, task: Callable[[Any], T], items: Collection[Any], title: str = "") -> list[T]:
        """Apply `task` to each item, and return the results in the order of the items.

        Work that takes long has a `title`. It runs on joblib, and shows a progress bar.
        """
        if not title:
            return self._map_short_tasks(task, items)
        from joblib import Parallel, delayed

        pool = Parallel(n_jobs=self.jobs, backend="threading", return_as="generator")
        with catch_warnings():
            filterwarnings("ignore", module="joblib")  # After Ctrl-C it warns of cancelled tasks.
            with closing(pool(map(delayed(task), items))) as results:
                return list(self.with_progress(results, title, len(items)))

    def run(self, *tasks: Callable[[], Any]) -> list[Any]:
        """Run different short tasks side by side, and return their results in order."""
        return self._map_short_tasks(lambda task: task(), tasks)

    def _map_short_tasks(self, task: Callable[[Any], T], items: Collection[Any]) -> list[T]:
        """Run tasks that take milliseconds, of which registration has thousands.

        joblib looks for finished tasks only every 10 ms. benchmarks/shortcuts.py measures that
        cost. The calling thread works too, so that no thread wakes up only to collect a result.
        """
        helper_count = min(self.jobs, len(items)) - 1
        if helper_count < 1:
            return list(map(task, items))
        waiting = deque(enumerate(items))
        results: dict[int, T] = {}

        def work() -> None:
            try:
                while entry := take_first(waiting):
                    results[entry[0]] = task(entry[1])
            finally:
                waiting.clear()  # After a failure or an interrupt, no further task starts.

        with ThreadPoolExecutor(helper_count) as pool:
            helpers = [pool.submit(work) for _ in range(helper_count)]
            work()
            for helper in helpers:
                helper.result()
        return [results[index] for index in range(len(items))]

    def with_progress(
        self, items: Iterable[T], title: str, total: int | None = None
    ) -> Iterable[T]:
        """Iterate over `items`, with a progress bar if this pool shows progress."""
        from tqdm import tqdm

        return tqdm(items, title, total, leave=False, disable=not self.progress)


SINGLE_THREAD = ThreadPool()
