"""One methods paragraph for a whole cohort."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from ..outputs.report.references import list_references
from ..support.wording import count_noun, join_words
from .design import Design
from .outcome import Outcome

NUMBER = re.compile(r"(?<![\w.])(-?\d[\d,]*(?:\.\d+)?)(?!\w|\.\d)")


def merge_paragraphs(paragraphs: list[list[str]]) -> list[str]:
    """Merge the sentences of several scans.

    Numbers that differ become ranges, and a sentence that only some scans have says so.
    """
    numbers_by_words = defaultdict(list)
    places = defaultdict(list)
    for sentences in paragraphs:
        for place, sentence in enumerate(sentences):
            parts = NUMBER.split(sentence)
            numbers_by_words[tuple(parts[::2])].append(parts[1::2])
            places[tuple(parts[::2])].append(place / len(sentences))
    merged = []
    for words in sorted(places, key=lambda key: sum(places[key]) / len(places[key])):
        versions = numbers_by_words[words]
        text = words[0]
        for numbers, following in zip(zip(*versions, strict=True), words[1:], strict=True):
            ordered = sorted(set(numbers), key=lambda number: float(number.replace(",", "")))
            text += " to ".join(dict.fromkeys([ordered[0], ordered[-1]])) + following
        if len(versions) < len(paragraphs):
            start = text[0].lower() if text[1].islower() or text[1] == " " else text[0]
            text = f"In {len(versions)} of the {len(paragraphs)} scans, {start}{text[1:]}"
        merged.append(text)
    return merged


def describe_exclusions(outcomes: list[Outcome]) -> str:
    """Return one sentence that counts the scans and the frames that were left out."""
    dropped = [len(scan.record["frames"]["dropped"]) for scan in outcomes if not scan.error]
    failed = len(outcomes) - len(dropped)
    scans = f"{failed} could not be analysed" if failed else "none was excluded"
    frames = "no frame was excluded"
    if any(dropped):
        frames = (
            f"{count_noun(sum(dropped), 'frame')} in {count_noun(sum(map(bool, dropped)), 'scan')} "
            f"{'was' if sum(dropped) == 1 else 'were'} excluded"
        )
    return f"Of {count_noun(len(outcomes), 'scan')}, {scans}, and {frames}."


def describe_statistics(design: Design) -> Iterator[str]:
    """Describe the changes between the visits, and the repeatability."""
    group = f"each group ({design.group_by})" if design.group_by else "the cohort"
    yield (
        "Changes were computed within each subject and region relative to visit "
        f'"{design.visits[0]}", and the change of {group} is that of the geometric mean, with '
        "a 95 % t interval. Unreliable regions were left out, and complete responses were "
        "counted separately."
    )
    if design.reference:
        yield (
            f'Each other group was compared with the group "{design.reference}" by Welch\'s test '
            "on the subjects' log ratios, without correction for multiple tests."
        )
    if design.repeats:
        visits = join_words(f'"{visit}"' for visit in design.repeats)
        yield (
            f"Repeatability was estimated from visits {visits}, as the within-subject coefficient "
            "of variation with its 95 % confidence interval (Shukla-Dave et al. 2019) and the "
            "intraclass correlation ICC(1,1) (Shrout and Fleiss 1979). Given at least five pairs "
            "of repeats, a subject's change was considered real if its log ratio exceeded the "
            "within-subject SD of the logarithms times the square root of 2 times the 97.5 % "
            "quantile of Student's t."
        )


def cohort_methods(
    outcomes: list[Outcome], design: Design | None, contrasts: Sequence[str] = ()
) -> str:
    """Return the content of methods.txt: the paragraph, followed by its references.

    The paragraph ends with the first of the `contrasts`, which are sentences.
    """
    sentences = merge_paragraphs([scan.methods for scan in outcomes if not scan.error])
    sentences.insert(1, describe_exclusions(outcomes))
    paragraph = " ".join(
        [*sentences, *(describe_statistics(design) if design else ()), *contrasts[:1]]
    )
    return "\n\n".join([paragraph, *list_references(paragraph)]) + "\n"
