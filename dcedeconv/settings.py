"""Every option of a run, once: for the command line, the manifest, the API and run.json."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from functools import wraps
from pathlib import Path
from typing import Any, ClassVar

from .errors import SettingsError
from .maps import SAVED

SIGNALS = "difference", "relative", "spgr", "concentration"
METHOD_OPTIONS = {
    "bayes": ("delay", "delay_range", "scale", "max_terms", "sigma"),
    "penalized": ("delay", "scale", "max_terms", "sigma"),
    "tsvd": ("delay", "regularization"),
    "tikhonov": ("delay", "regularization"),
}
POPULATIONS = "parker", "georgiou"
KINETICS = "tofts", "extended-tofts", "patlak"
SPGR_OPTIONS = "tr", "flip_angle", "t1", "t1_blood", "relaxivity", "vfa", "b1", "inflow"
AIF_SOURCES = (
    "aif_mask",
    "aif",
    "auto_aif",
    "population_aif",
)  # each has a module of its name in aif/sources
AUTO_OPTIONS = (
    "auto_aif",
    "register",
    "pool",
    "signal",
    "inflow",
)  # --auto settles them if not given
ALTERNATIVES = (
    AIF_SOURCES,
    ("dt", "times"),
    ("delay", "delay_range"),
    ("t1", "vfa"),
    *((name, f"no_{name}") for name in ("register", "pool", "inflow")),
)
COMPANIONS = {
    "aif_label": "aif_mask",
    "aif_column": "aif",
    "align_aif": "aif",
    "dose": "population_aif",
    "reference_frame": "register",
    "vfa_angles": "vfa",
    "vfa_tr": "vfa",
}
FILE_OPTIONS = "aif_mask", "aif", "mask", "times", "b1", "labels"  # each names one input; `t1` may
FILE_LISTS = "roi", "vfa"
NOT_IN_RESULT = "output", "overwrite", "jobs"  # these change no number
GROUPS = {  # the headings of --help
    "auto": "Choosing the options",
    "output": "Output",
    "dicom": "DICOM",
    "aif": "Arterial input",
    "population": "With no artery in view",
    "regions": "Regions",
    "time": "Frames and times",
    "space": "Motion and neighbours",
    "signal": "Signal",
    "t1": "T1 from flip angles",
    "method": "Estimator",
    "kinetics": "Further maps",
    "running": "Running",
}
CURVE_GROUPS = "population", "time", "signal", "method", "kinetics"  # these also apply to a table

DELAY_RANGE = -3.0, 24.0  # s: slice timing below 0, portal supply and veins above
DOSE = 0.1  # mmol/kg, the standard one
T1_BLOOD = 1.44  # s, at 1.5 T
RELAXIVITY = 4.5  # 1/(mM s); it cancels from the maps unless the AIF is given in mM

Parser = Callable[[Any], Any]  # takes text or a Python value; raises ValueError with what it needs


def option_name(name: str) -> str:
    return "--" + name.replace("_", "-")


def number(low: float, high: float, unit: str = "", *, whole: bool = False) -> Parser:
    def parse(value: Any) -> float:
        try:
            parsed = float(value.replace(",", ".") if isinstance(value, str) else value)
        except (TypeError, ValueError, OverflowError):
            parsed = math.nan
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", str(value)) and low <= parsed <= high / 1000:
            raise ValueError("written without a comma, which may mark decimals or thousands")
        if not low <= parsed <= high or (whole and parsed != int(parsed)):
            kind = "a whole number" if whole else "a number"
            raise ValueError(f"{kind} from {low:g} to {high:g} {unit}".strip())
        return int(parsed) if whole else parsed

    return parse


def choice(names: Iterable[str]) -> Parser:
    def parse(value: Any) -> str:
        if str(value).lower() not in names:
            raise ValueError("one of " + ", ".join(names))
        return str(value).lower()

    return parse


def several(parse: Parser) -> Parser:
    def parse_all(value: Any) -> tuple:
        values = [value] if isinstance(value, str | os.PathLike) else value
        return tuple(dict.fromkeys(map(parse, values)))

    return parse_all


def switch(value: Any) -> bool:
    word = str(value).lower()
    if word not in ("true", "yes", "1", "false", "no", "0"):
        raise ValueError("yes or no")
    return word in ("true", "yes", "1")


def path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise ValueError("a path")
    return Path(value)


@dataclass(frozen=True)
class Named(os.PathLike):
    """A region's file, with the name that the user gave it."""

    name_given: str
    file: Path

    def __fspath__(self) -> str:
        return str(self.file)


def region_file(value: Any, base: Path = Path()) -> Path | Named:
    """A file in `base` whose own name holds = is still that file."""
    found = re.fullmatch(r"([^/\\=]+)=(.+)", value) if isinstance(value, str) else None
    if found and not os.path.exists(base / value):  # noqa: PTH110 - this one never raises
        return Named(found[1].strip(), path(found[2].strip()))
    return value if isinstance(value, Named) else path(value)


def label(value: Any) -> int | str:
    if isinstance(value, str) and value.strip() and names_a_file(value):
        return value.strip()
    return int(number(-(2**31), 2**31, "or a name", whole=True)(value))


def series_numbers(value: Any) -> int | tuple[int, ...]:
    listing = re.split(r"[,;\s]+", value.strip()) if isinstance(value, str) else value
    numbers = tuple(
        map(number(0, 2**31, whole=True), listing if isinstance(listing, Iterable) else [listing])
    )
    return numbers[0] if len(numbers) == 1 else numbers  # type: ignore[return-value]


def frame_list(value: Any) -> str:
    text = value if isinstance(value, str) else ",".join(map(str, value))
    parts = re.split(r"[,;\s]+", re.sub(r"\s*-\s*", "-", text.strip()))
    for part in filter(None, parts):
        found = re.fullmatch(r"(\d{1,9})(?:-(\d{0,9}))?", part)
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise ValueError("0-based frames and ranges, such as 0,40-42,200-")
    return ",".join(filter(None, parts))


parse_delay = number(-60, 300, "seconds")
parse_tr = number(0.0005, 0.5, "seconds (not milliseconds)")
parse_flip_angle = number(1, 90, "degrees")
parse_t1 = number(0.02, 10, "seconds (not milliseconds)")


def delay_pair(value: Any) -> tuple[float, ...]:
    if isinstance(value, str):
        value = re.split(r",?\s+|;\s*" if re.search(r"[\s;]", value) else ",", value.strip())
    pair = tuple(map(parse_delay, value))
    if len(pair) != 2 or pair[0] >= pair[1]:
        raise ValueError("two delays in seconds, the lower first")
    return pair


def angle_list(value: Any) -> tuple[float, ...]:
    if isinstance(value, str):
        value = re.split(r"[\s;]+" if ";" in value else r"[\s,]+", value.strip())
    try:
        angles = tuple(map(number(0.5, 90), value))
    except (TypeError, ValueError):
        angles = ()
    if not angles or max(angles) < 1.6:
        raise ValueError("flip angles from 0.5 to 90 degrees (not radians), such as 2,10,20")
    return angles


def names_a_file(value: Any) -> bool:
    return isinstance(value, os.PathLike) or not re.fullmatch(r"[-+\d.,eE]+", str(value))


def t1_value_or_map(value: Any) -> float | Path:
    return path(value) if names_a_file(value) else parse_t1(value)


def is_given(value: Any) -> bool:
    return value is not None and value is not False and not (isinstance(value, tuple) and not value)


def option(group: str, parse: Parser, metavar: str, text: str, default: Any = None) -> Any:
    metadata = {"group": group, "parse": parse, "metavar": metavar, "help": text}
    return field(default=default, metadata=metadata)


def noting_given(cls: Any) -> Any:
    """Tell an option that was given at its default from one that was left out."""
    plain = cls.__init__

    @wraps(plain)
    def noting(self: Any, **options: Any) -> None:
        vars(self)["given"] = frozenset(name for name in options if options[name] is not None)
        plain(self, **options)

    cls.__init__ = noting
    return cls


@noting_given
@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `dcedeconv run`, spelled with underscores. None means "not given"."""

    given: ClassVar[frozenset[str]]  # the names that the caller gave, even at their defaults

    auto: bool = option("auto", switch, "", "Add the options that the inputs allow.", False)
    no_register: bool = option("auto", switch, "", "Keep --auto from adding --register.", False)
    no_pool: bool = option("auto", switch, "", "Keep --auto from adding --pool.", False)
    no_inflow: bool = option("auto", switch, "", "Keep --auto from adding --inflow.", False)

    output: Path | None = option(
        "output", path, "DIR", "Folder for the results. Default: <scan name>_dcedeconv."
    )
    overwrite: bool = option("output", switch, "", "Replace an earlier result.", False)
    save: tuple[str, ...] = option(
        "output",
        several(choice(SAVED)),
        "|".join(SAVED),
        "Also write this in 4D. Repeatable.",
        (),
    )
    viewer: bool = option("output", switch, "", "Also write viewer.html, with the images.", False)
    no_report: bool = option("output", switch, "", "Skip report.html.", False)

    series: int | tuple[int, ...] | None = option(
        "dicom", series_numbers, "N", "The dynamic series' number, or those of its parts: 10,11."
    )

    aif_mask: Path | None = option("aif", path, "FILE", "Mask of the artery; its mean is the AIF.")
    aif_label: int | str | None = option(
        "aif", label, "N|NAME", "The artery's label or segment in that mask."
    )
    aif: Path | None = option("aif", path, "FILE", "Instead of a mask: the AIF in a table.")
    aif_column: str | None = option("aif", str, "NAME", "The AIF's column in that table.")
    auto_aif: bool = option("aif", switch, "", "Instead of either: find the artery.", False)
    align_aif: bool = option("aif", switch, "", "Shift that table to the tissue's arrival.", False)
    inflow: bool = option("aif", switch, "", "spgr with a T1 map: allow for fresh blood.", False)

    population_aif: str | None = option(
        "population", choice(POPULATIONS), "|".join(POPULATIONS), "A typical AIF, in whole blood."
    )
    dose: float | None = option(
        "population", number(0.001, 1, "mmol/kg"), "MMOL_PER_KG", "Default: 0.1, with a warning."
    )

    mask: Path | None = option("regions", path, "FILE", "Fit only these voxels.")
    roi: tuple[Path | Named, ...] = option(
        "regions", several(region_file), "[NAME=]FILE", "Regions for regions.csv. Repeatable.", ()
    )
    labels: Path | None = option("regions", path, "FILE", "Names for a label image's values.")
    classes: int | None = option(
        "regions", number(2, 30, whole=True), "K", "Group the enhancing voxels into K classes."
    )

    dt: float | None = option(
        "time", number(0.001, 600, "seconds"), "SECONDS", "Interval between frames."
    )
    times: Path | None = option("time", path, "FILE", "Table of frame times, even or not.")
    baseline_frames: int | None = option(
        "time",
        number(1, 1e6, whole=True),
        "N",
        "Frames before the bolus; the last is t = 0. Default: found from the AIF.",
    )
    drop_frames: str | None = option(
        "time", frame_list, "LIST", "0-based frames to leave out, such as 0,40-42,200-."
    )
    no_auto_drop: bool = option(
        "time", switch, "", "Keep frames that drop out or are not in the steady state.", False
    )

    register: bool = option("space", switch, "", "Correct breathing and bulk motion.", False)
    reference_frame: int | None = option(
        "space",
        number(0, 1e6, whole=True),
        "K",
        "With --register: put the maps at this 0-based frame's position. Default: the mean one.",
    )
    pool: bool = option(
        "space",
        switch,
        "",
        "Fit each voxel with the help of neighbours whose curves are alike.",
        False,
    )

    signal: str = option(
        "signal", choice(SIGNALS), "|".join(SIGNALS), "How signal is converted.", "difference"
    )
    tr: float | None = option("signal", parse_tr, "SECONDS", "spgr: TR. Default: the sidecar's.")
    flip_angle: float | None = option(
        "signal", parse_flip_angle, "DEGREES", "spgr: flip angle. Default: the sidecar's."
    )
    t1: float | Path | None = option(
        "signal", t1_value_or_map, "SECONDS|FILE", "spgr: T1 of tissue before contrast."
    )
    t1_blood: float | None = option(
        "signal", parse_t1, "SECONDS", f"spgr: T1 of blood. Default: {T1_BLOOD}, with a warning."
    )
    relaxivity: float | None = option(
        "signal", number(0.1, 200, "per mM per second"), "R1", f"spgr: r1. Default: {RELAXIVITY}."
    )
    hematocrit: float | None = option(
        "signal", number(0, 0.9, "(a fraction)"), "H", "Report plasma flow and volume."
    )

    vfa: tuple[Path, ...] = option(
        "t1",
        several(path),
        "IMAGE",
        "Flip-angle images, for T1: one 4D file, or a file or DICOM folder for each. Repeatable.",
        (),
    )
    vfa_angles: tuple[float, ...] | None = option(
        "t1", angle_list, "2,10,20", "Their flip angles in degrees. Default: as recorded."
    )
    vfa_tr: float | None = option("t1", parse_tr, "SECONDS", "Their TR. Default: as recorded.")
    b1: Path | None = option(
        "t1", path, "FILE", "Map of true over nominal flip angle, as a ratio or in percent."
    )

    method: str = option(
        "method",
        choice(METHOD_OPTIONS),
        "|".join(METHOD_OPTIONS),
        "The estimator; penalized is the published one.",
        "bayes",
    )
    delay: float | None = option("method", parse_delay, "SECONDS", "A fixed arterial delay.")
    delay_range: tuple[float, float] | None = option(
        "method",
        delay_pair,
        "MIN MAX",
        "bayes: delays to search, in seconds. Default: {:g} {:g}.".format(*DELAY_RANGE),
    )
    scale: float | None = option(
        "method", number(1e-5, 50, "per second"), "A", "Fix the Laguerre scale a, in 1/s."
    )
    max_terms: int | None = option(
        "method", number(1, 1000, whole=True), "M", "Cap the number of Laguerre terms."
    )
    sigma: float | None = option(
        "method", number(1e-20, 1e20), "S", "Noise SD, in the unit of the enhancement."
    )
    regularization: float | None = option(
        "method",
        number(1e-12, 0.99),
        "R",
        "tsvd, tikhonov: share of the largest singular value. Default: cross-validated.",
    )

    kinetics: str | None = option(
        "kinetics", choice(KINETICS), "|".join(KINETICS), "Fit this model besides the flow."
    )
    describe: bool = option(
        "kinetics", switch, "", "Early area, peak, its time and washout.", False
    )

    jobs: int | None = option(
        "running", number(1, 4096, whole=True), "N", "Cores to use. Default: all that it may."
    )

    def __post_init__(self) -> None:
        for name in OPTIONS:
            object.__setattr__(self, name, self.parse(name, getattr(self, name)))
        self._check_combination()

    @staticmethod
    def parse(name: str, value: Any) -> Any:
        """One option's value in its proper type, from text or from Python."""
        if (spec := OPTIONS.get(name)) is None:
            raise SettingsError(f"There is no option {name!r}.{suggestion(name, OPTIONS)}")
        try:
            return spec.default if value is None else spec.metadata["parse"](value)
        except (TypeError, ValueError) as error:
            needs = error if isinstance(error, ValueError) else spec.metadata["metavar"]
            raise SettingsError(f"{option_name(name)} must be {needs}, not {value!r}.") from None

    def _check_combination(self) -> None:
        given = set(filter(self.holds, OPTIONS))
        for names in ALTERNATIVES:
            if len(pair := [name for name in names if name in given]) > 1:
                raise SettingsError("Give {} or {}, not both.".format(*map(option_name, pair)))
        foreign = set().union(*METHOD_OPTIONS.values()) - set(METHOD_OPTIONS[self.method])
        for name in sorted(given & foreign):
            raise SettingsError(f"{option_name(name)} does not apply to --method {self.method}.")
        if "coefficients" in self.save and "scale" not in METHOD_OPTIONS[self.method]:
            raise SettingsError(f"--save coefficients does not apply to --method {self.method}.")
        # What --auto may yet add counts as given. The settings that it resolves are checked again.
        given |= {name for name in ("register", "vfa") if self.is_open(name)}
        for name, needed in COMPANIONS.items():
            if name in given and needed not in given:
                raise SettingsError(f"{option_name(name)} applies only with {option_name(needed)}.")
        if "registered" in self.save and "register" not in given:
            raise SettingsError("--save registered applies only with --register.")
        if self.signal != "spgr" and not self.is_open("signal"):
            for name in filter(self.holds, SPGR_OPTIONS):
                raise SettingsError(f"{option_name(name)} applies only to --signal spgr.")
        if self.labels and not (self.roi or isinstance(self.aif_label, str)):
            raise SettingsError("--labels applies only with --roi, or with a name in --aif-label.")
        if self.inflow and (self.aif or self.population_aif):
            raise SettingsError("--inflow needs an AIF from the image: --aif-mask or --auto-aif.")
        if self.inflow and not (isinstance(self.t1, Path) or "vfa" in given):
            raise SettingsError("--inflow needs a map of T1: give --t1 FILE, or --vfa.")
        converts = (self.signal == "spgr" or self.is_open("signal")) and (self.t1 or "vfa" in given)
        if self.population_aif and not (converts or self.signal == "concentration"):
            raise SettingsError(
                "--population-aif is in mM, so the scan must be too. Give --signal concentration, "
                "or --signal spgr with --t1 or --vfa."
            )

    def is_open(self, name: str) -> bool:
        """Whether --auto may settle this option: neither it nor an alternative was given."""
        rivals = (other for names in ALTERNATIVES if name in names for other in names)
        left_out = name not in self.given or getattr(self, name) == ()
        return self.auto and left_out and not any(map(self.holds, rivals))

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        given = {name: cls.parse(name, value) for name, value in options.items()}
        return cls(**{name: value for name, value in given.items() if options[name] is not None})

    def holds(self, condition: str) -> bool:
        """As the table of outputs words it: `option`, or `option=value`."""
        name, _, wanted = condition.partition("=")
        value = getattr(self, name)
        values = map(str, value if isinstance(value, tuple) else [value])
        return wanted in values if wanted else is_given(value)

    def require_aif(self) -> None:
        if not (any(map(self.holds, AIF_SOURCES)) or self.is_open("auto_aif")):
            raise SettingsError(
                "Give the arterial input, with --aif-mask FILE, --aif FILE or --auto-aif. "
                "--auto includes the last."
            )

    def as_json(self) -> dict[str, Any]:
        def plain(value: Any) -> Any:
            if isinstance(value, tuple):
                return [plain(item) for item in value]
            if isinstance(value, Named):
                return f"{value.name_given}={value.file.absolute()}"
            return str(value.absolute()) if isinstance(value, Path) else value

        unsettled = {name: None for name in AUTO_OPTIONS if self.auto and name not in self.given}
        return {name: plain(getattr(self, name)) for name in OPTIONS} | unsettled


OPTIONS = {spec.name: spec for spec in fields(Settings)}
CURVE_OPTIONS = [name for name, spec in OPTIONS.items() if spec.metadata["group"] in CURVE_GROUPS]


def require_curve_options(names: Iterable[str]) -> None:
    for name in names:
        if name not in CURVE_OPTIONS:
            raise SettingsError(f"{option_name(name)} does not apply to curves in a table.")


def suggestion(name: str, known: Iterable[str]) -> str:
    close = get_close_matches(name, list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
