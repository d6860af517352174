"""Running tasks on several threads, with a progress bar."""

import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar
from warnings import catch_warnings, filterwarnings

from threadpoolctl import threadpool_limits

from ..errors import SettingsError
from .limits import usable_cores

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


@dataclass(frozen=True)
class ThreadPool:
    """Runs tasks on `jobs` threads. Threads share the arrays, and numpy releases the GIL."""

    jobs: int = 1
    progress: bool = False

    def map(self, task: Callable[[Any], T], items: Collection[Any], title: str = "") -> list[T]:
        """Apply `task` to each item, and return the results in the order of the items.

        Work that takes long has a `title`. It runs on joblib, and shows a progress bar. Motion
        correction has hundreds of calls whose work takes milliseconds. joblib looks for finished
        tasks only every 10 ms, which would add 30 % to the time of --auto.
        """
        if not title and min(self.jobs, len(items)) <= 1:
            return list(map(task, items))
        if not title:
            with ThreadPoolExecutor(self.jobs) as executor:
                return list(executor.map(task, items))
        from joblib import Parallel, delayed

        pool = Parallel(n_jobs=self.jobs, backend="threading", return_as="generator")
        with catch_warnings():
            filterwarnings("ignore", module="joblib")  # After Ctrl-C it warns of cancelled tasks.
            with closing(pool(map(delayed(task), items))) as results:
                return list(self.with_progress(results, title, len(items)))

    def run(self, own: Callable[[], Any], *others: Callable[[], Any]) -> list[Any]:
        """Run different tasks side by side, and return their results in order.

        The first task runs on the calling thread, so that an interrupt stops it at once.
        """
        if self.jobs == 1:
            return [task() for task in (own, *others)]
        with ThreadPoolExecutor(self.jobs) as executor:
            results = executor.map(lambda task: task(), others)
            return [own(), *results]

    def with_progress(
        self, items: Iterable[T], title: str, total: int | None = None
    ) -> Iterable[T]:
        """Iterate over `items`, with a progress bar if this pool shows progress."""
        from tqdm import tqdm

        return tqdm(items, title, total, leave=False, disable=not self.progress)


SINGLE_THREAD = ThreadPool()


def make_thread_pool(jobs: int | None, progress: bool) -> ThreadPool:
    """Make a thread pool for a caller's number of `jobs`. None means all available cores."""
    if jobs is not None and jobs not in range(1, 4097):
        raise SettingsError(
            f"The argument jobs is {jobs!r}.",
            "Give a whole number from 1 to 4096.",
            code="option_value",
        )
    return ThreadPool(int(jobs or usable_cores()), progress)
