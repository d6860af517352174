"""Tasks on joblib's threads, with a progress bar."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, TypeVar
from warnings import catch_warnings, filterwarnings

T = TypeVar("T")


@dataclass(frozen=True)
class Crew:
    """Threads share the arrays; numpy frees the interpreter for the real work."""

    jobs: int = 1
    progress: bool = False

    def map(self, task: Callable[[Any], T], items: Sequence[Any], title: str = "") -> list[T]:
        """The results, in order. With a `title`, progress is shown."""
        from joblib import Parallel, delayed
        from tqdm import tqdm

        pool = Parallel(n_jobs=self.jobs, backend="threading", return_as="generator")
        with catch_warnings():
            filterwarnings("ignore", module="joblib")  # on Ctrl-C it laments the tasks it cancels
            with closing(pool(map(delayed(task), items))) as results:
                hidden = not (self.progress and title)
                return list(tqdm(results, title, len(items), leave=False, disable=hidden))
