"""One methods paragraph for a whole cohort."""

import re
from collections import defaultdict

from ..support.wording import count_noun
from .design import Design
from .outcome import Outcome

NUMBER = re.compile(r"(?<![\w.])(-?\d[\d,]*(?:\.\d+)?)(?!\w|\.\d)")
REPEATS = [
    "Shukla-Dave A, Obuchowski NA, Chenevert TL, et al. J Magn Reson Imaging 2019;49:e101-e121.",
    "Shrout PE, Fleiss JL. Psychol Bull 1979;86:420-428.",
]


def merged(paragraphs: list[list[str]]) -> list[str]:
    """Numbers that differ become ranges, and a sentence that only some scans have says so."""
    alike = defaultdict(list)
    places = defaultdict(list)
    for sentences in paragraphs:
        for place, sentence in enumerate(sentences):
            parts = NUMBER.split(sentence)
            alike[tuple(parts[::2])].append(parts[1::2])
            places[tuple(parts[::2])].append(place / len(sentences))
    found = []
    for words in sorted(alike, key=lambda key: sum(places[key]) / len(places[key])):
        text = words[0]
        for numbers, following in zip(zip(*alike[words], strict=True), words[1:], strict=True):
            ordered = sorted(set(numbers), key=lambda number: float(number.replace(",", "")))
            text += " to ".join(dict.fromkeys([ordered[0], ordered[-1]])) + following
        if len(alike[words]) < len(paragraphs):
            text = f"In {len(alike[words])} of the {len(paragraphs)} scans: {text}"
        found.append(text)
    return found


def cohort_methods(outcomes: list[Outcome], design: Design | None) -> str:
    done = [each for each in outcomes if not each.error]
    text = [f"Of {count_noun(len(outcomes), 'scan')}, {len(done)} could be analysed."]
    text += merged([each.methods for each in done])
    cited = [citation for each in done for citation in each.citations]
    if design:
        text.append(
            "Changes were taken within each subject and region from the visit "
            f"{design.visits[0]!r}, between scans that were analysed alike."
        )
    if design and design.repeats:
        text.append(
            f"Repeatability was taken from the visits {' and '.join(map(repr, design.repeats))}, "
            "as the within-subject coefficient of variation (wCV; the root of the mean of variance "
            "over squared mean), the repeatability coefficient of 2.77 wCV (Shukla-Dave et al.), "
            "and the one-way intraclass correlation ICC(1,1) (Shrout and Fleiss)."
        )
        cited += REPEATS
    return "\n\n".join([" ".join(text), *dict.fromkeys(cited)]) + "\n"
