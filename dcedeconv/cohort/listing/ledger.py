"""The account of what a listing has passed over, so that nothing is left out in silence."""

from collections import defaultdict
from pathlib import Path

from ...support.findings import Reason, log, log_finding
from ...support.wording import count_noun, list_first

MAX_NAMED_FILES = 10


class Ledger:
    """The paths that were not used, by their reason. Each reason is reported once."""

    def __init__(self) -> None:
        self._paths: dict[Reason, list[str]] = defaultdict(list)

    def pass_over(self, path: Path | str, reason: Reason) -> None:
        """Record a path. The reason's code is that of a finding, and its text is a sentence."""
        self._paths[reason].append(str(path))

    def record_fault(self, error: OSError) -> None:
        """Record a folder that cannot be read, or a link whose target is missing."""
        is_link = isinstance(error, FileNotFoundError)
        cause = (
            "A link leads to no file" if is_link else f"A path cannot be read ({error.strerror})"
        )
        remedy = "With DataLad, fetch it with `datalad get`." if is_link else "Correct that."
        text = f"{cause}, so a scan or a visit may be missing from the manifest. {remedy}"
        self.pass_over(error.filename, Reason("path_unreadable", text))

    def report(self) -> None:
        """Give a warning or a note for each reason."""
        for reason, paths in self._paths.items():
            hint = " Run with -v to see all." if len(paths) > MAX_NAMED_FILES else ""
            log_finding(
                reason.code,
                f"{reason.text} This concerns {count_noun(len(paths), 'path')}: "
                f"{list_first(paths, MAX_NAMED_FILES)}.{hint}",
            )
            for path in paths[MAX_NAMED_FILES:]:
                log.debug("For the same reason, %s was passed over.", path)
