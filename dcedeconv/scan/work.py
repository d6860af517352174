"""A run in progress: what its steps are given, and what they hand on."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..files.images.output import Spool
from ..files.images.series import Signal
from ..files.inputs import Inputs
from ..maps import ALL_MAPS, NOT_FITTED, Status
from ..settings import Settings
from ..support.machine import Helper
from ..support.notes import Warnings
from ..support.parallel import Crew
from .prepared import Scan

if TYPE_CHECKING:
    from ..motion.registration import Resampler

Maps = dict[str, np.ndarray]  # flat, in the file's order of voxels
Reader = Callable[[np.ndarray, np.ndarray], None]  # sees voxels and their curves as they are fitted


@dataclass
class Work:
    """A step hands on its maps, record and exhibits through `add`, and its warnings through `warn`.

    A step that changes the data replaces `inputs`, `signal` or `scan`.
    """

    requested: Settings
    settings: Settings  # with the output folder and the jobs filled in
    inputs: Inputs
    staging: Path  # files written here are published if every step ends well
    crew: Crew
    helper: Helper
    cleanup: ExitStack
    warn: Warnings
    stamps: dict[str, object]  # of each input, from before it was read

    signal: Signal = field(init=False)
    scan: Scan = field(init=False)
    checksums: "Future[list[dict[str, Any]]]" = field(init=False)
    resampler: "Resampler | None" = None
    readers: list[Reader] = field(default_factory=list)
    coefficients: np.ndarray = field(init=False)  # (voxel, term), on the classes' common basis
    flags: dict[Status, np.ndarray] = field(default_factory=dict)
    maps: Maps = field(default_factory=dict)
    spools: dict[str, Spool] = field(default_factory=dict)
    record: dict[str, Any] = field(default_factory=dict)
    exhibits: dict[str, Any] = field(default_factory=dict)
    _pending: list[Future] = field(default_factory=list)

    def add(
        self,
        *,
        maps: Mapping[str, np.ndarray] | None = None,
        flags: Mapping[Status, np.ndarray] | None = None,
        record: Mapping[str, Any] | None = None,
        exhibits: Mapping[str, Any] | None = None,
    ) -> None:
        """`maps` are named in maps.py, `record` joins run.json, and the report draws `exhibits`.

        `flags` join the status of the fitted voxels, as soon as there is one.
        """
        found = self.maps | dict(maps or {})
        self.maps = {name: found[name] for name in sorted(found, key=list(ALL_MAPS).index)}
        self.flags.update(flags or {})
        if "status" in self.maps:
            fitted = self.maps["status"] & NOT_FITTED == 0
            while self.flags:
                flag, where = self.flags.popitem()
                self.maps["status"][where & fitted] |= np.uint16(flag)
        self.record.update(record or {})
        self.exhibits.update(exhibits or {})

    def meanwhile(self, task: Callable[..., object], *arguments: Any) -> None:
        """Let the next steps start while `task` runs."""
        self._pending.append(self.helper.start(task, *arguments))

    def wait(self) -> None:
        for task in self._pending:
            task.result()
