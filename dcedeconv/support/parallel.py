"""Tasks on joblib's threads, with a progress bar."""

import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar
from warnings import catch_warnings, filterwarnings

from threadpoolctl import threadpool_limits

T = TypeVar("T")

_turn = threading.Lock()
_limits: list[Any] = []  # one for each caller that is inside; the first knows the old limits


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread. Calls may overlap: the last to leave restores the limits."""
    with _turn:
        _limits.append(None if _limits else threadpool_limits(1))
    try:
        yield
    finally:
        with _turn:
            if first := _limits.pop():
                first.restore_original_limits()


@dataclass(frozen=True)
class Crew:
    """Threads share the arrays; numpy frees the interpreter for the real work."""

    jobs: int = 1
    progress: bool = False

    def map(self, task: Callable[[Any], T], items: Collection[Any], title: str = "") -> list[T]:
        """The results, in order. A long task has a `title`, and shows its progress."""
        if not title:  # joblib polls every 10 ms, which is longer than these take
            return self._brief(task, items)
        from joblib import Parallel, delayed

        pool = Parallel(n_jobs=self.jobs, backend="threading", return_as="generator")
        with catch_warnings():
            filterwarnings("ignore", module="joblib")  # on Ctrl-C it laments the tasks it cancels
            with closing(pool(map(delayed(task), items))) as results:
                return list(self.counting(results, title, len(items)))

    def _brief(self, task: Callable[[Any], T], items: Collection[Any]) -> list[T]:
        if self.jobs == 1 or len(items) == 1:
            return list(map(task, items))
        with ThreadPoolExecutor(self.jobs) as pool:
            return list(pool.map(task, items))

    def counting(self, items: Iterable[T], title: str, total: int | None = None) -> Iterable[T]:
        from tqdm import tqdm

        return tqdm(items, title, total, leave=False, disable=not self.progress)


ALONE = Crew()
