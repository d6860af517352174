"""Every option of a run, declared once for the command line, the manifest, Python and run.json."""

from collections.abc import Iterable, Mapping
from dataclasses import InitVar, dataclass, fields
from pathlib import Path
from typing import Any, ClassVar

from ..errors import SettingsError
from ..maps import OUTPUTS_4D
from ..support.defaults import (
    DEFAULT_BLOOD_T1_S,
    DEFAULT_DELAY_RANGE_S,
    DEFAULT_RELAXIVITY,
    STANDARD_DOSE_MMOL_PER_KG,
)
from .declaration import Defining, Unset, option
from .parsers import (
    InMemory,
    NamedFile,
    Source,
    angle_list,
    b1_value_or_map,
    choice,
    delay_pair,
    file_or_array,
    frame_list,
    is_file_or_array,
    label,
    name_list,
    named_volumes,
    names_a_file,
    number,
    parse_delay,
    parse_flip_angle,
    parse_t1,
    parse_tr,
    path,
    region_file,
    series_numbers,
    several,
    switch,
    t1_value_or_map,
    time_window,
)
from .rules import (
    AIF_SOURCES,
    ALTERNATIVES,
    AUTO_OPTIONS,
    METHOD_OPTIONS,
    SIGNAL_MODEL_OPTIONS,
    TABLE_ONLY_OPTIONS,
    check_combination,
    option_name,
    suggestion,
)

SIGNALS = "difference", "relative", *SIGNAL_MODEL_OPTIONS, "concentration"
B1_UNITS = "ratio", "percent", "degrees", "tenths"
POPULATIONS = "parker", "georgiou"
KINETICS = "tofts", "extended-tofts", "patlak", "exchange", "uptake", "best", "filtration", "liver"
# The headings of --help.
GROUPS = {
    "auto": "Automatic choices",
    "output": "Output",
    "dicom": "DICOM",
    "aif": "Arterial input function (AIF)",
    "population": "Population AIF and dose",
    "regions": "Regions",
    "time": "Frames and times",
    "space": "Motion correction and spatial averaging",
    "signal": "Conversion of signal to concentration",
    "t1": "T1 from flip angles",
    "method": "Deconvolution",
    "kinetics": "Kinetic models and descriptive maps",
    "table": "Kinetic models for tables of curves",
    "running": "Running",
}
# The groups that also apply to a table of curves.
CURVE_GROUPS = "population", "time", "signal", "method", "kinetics", "table"


def is_given(value: Any) -> bool:
    """Tell whether a parsed value differs from those that mean "no value"."""
    return value is not None and value is not False and not (isinstance(value, tuple) and not value)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `dcedeconv run`, spelled with underscores.

    Parameters
    ----------
    **options
        Any option that `dcedeconv run --help` lists, in the unit that is given there. A value
        may be text, as on the command line, or a Python value. None means "not given".

    Raises
    ------
    SettingsError
        If a value is out of range, or if two options conflict.

    Examples
    --------
    >>> settings = dcedeconv.Settings(hematocrit="0.42", kinetics="tofts")
    >>> settings.hematocrit
    0.42
    """

    given: ClassVar[frozenset[str]]  # The names of the options that the caller gave.

    auto: bool = option(
        "auto",
        switch,
        "",
        "Find the artery, correct motion, saturation and inflow, and reduce the noise, as far as "
        "the inputs allow.",
        False,
    )
    no_register: bool = option("auto", switch, "", "With --auto: do not correct motion.", False)
    no_pool: bool = option(
        "auto", switch, "", "With --auto: do not average neighbouring voxels.", False
    )
    no_inflow: bool = option(
        "auto", switch, "", "With --auto: do not correct the AIF for inflow enhancement.", False
    )

    output: Path | None = option(
        "output", path, "DIR", "Write the results to this folder. Default: <scan name>_dcedeconv."
    )
    overwrite: bool = option(
        "output", switch, "", "Replace an earlier result in the output folder.", False
    )
    save: tuple[str, ...] = option(
        "output",
        several(choice(OUTPUTS_4D)),
        "|".join(OUTPUTS_4D),
        "Also write this 4D output: the impulse responses, the fitted curves, the Laguerre "
        "coefficients, the motion-corrected scan, or the converted series (concentration). "
        "You can repeat this option.",
        (),
    )
    viewer: bool = option(
        "output",
        switch,
        "",
        "Also write viewer.html, a page that shows the curve and the fit of any voxel.",
        False,
    )
    no_report: bool = option("output", switch, "", "Do not write report.html.", False)

    series: int | tuple[int, ...] | None = option(
        "dicom",
        series_numbers,
        "N",
        "The number of the dynamic series. If the scan has several parts, list them, as in 10,11.",
    )

    aif_mask: Source | None = option(
        "aif",
        file_or_array,
        "FILE",
        "A mask of the artery's lumen. The AIF is the mean curve of its voxels.",
    )
    aif_label: int | str | None = option(
        "aif", label, "N|NAME", "The value or name of the artery, if the mask has several labels."
    )
    aif: Source | None = option(
        "aif",
        file_or_array,
        "FILE",
        "Read the AIF from this table, instead of measuring it in the scan.",
    )
    aif_column: str | None = option(
        "aif", str, "NAME", "The name of the AIF's column in that table."
    )
    auto_aif: bool = option(
        "aif", switch, "", "Find the artery in the scan automatically.", Unset(False)
    )
    align_aif: bool = option(
        "aif",
        switch,
        "",
        "Shift the AIF of --aif in time, to the arrival of the bolus in the tissue.",
        False,
    )
    inflow: bool = option(
        "aif",
        switch,
        "",
        "Correct the AIF for inflow enhancement. Needs --signal spgr and a T1 map (--t1 or --vfa).",
        Unset(False),
        defining=Defining(4, "the inflow correction"),
    )

    portal_mask: Source | None = option(
        "aif",
        file_or_array,
        "FILE",
        "A mask of the portal vein, which is the second input of --kinetics liver.",
        defining=Defining(
            24,
            "the use of a portal curve",
            "",
            "Whether a portal curve was used, from a mask or from a column",
            is_kinetic=True,
        ),
    )

    population_aif: str | None = option(
        "population",
        choice(POPULATIONS),
        "|".join(POPULATIONS),
        "Use a published mean AIF of whole blood. This is for scans that show no artery.",
        defining=Defining(6, "the source of the AIF"),
    )
    dose: float | None = option(
        "population",
        number(0.001, 1, "mmol/kg"),
        "MMOL_PER_KG",
        "The injected dose. A measured AIF is tested against it, and a population AIF is scaled "
        f"to it. Default for a population AIF: {STANDARD_DOSE_MMOL_PER_KG}.",
        defining=Defining(
            11, unit="mmol/kg", meaning="Injected dose", is_parameter=True, is_of_patient=True
        ),
    )

    mask: Source | None = option(
        "regions", file_or_array, "FILE", "Fit only the voxels of this mask."
    )
    roi: tuple[Source | NamedFile, ...] = option(
        "regions",
        several(region_file),
        "[NAME=]FILE",
        "A mask or label image of regions, which are summarised in regions.csv. You can "
        "repeat this option.",
        (),
    )
    labels: Path | None = option(
        "regions", path, "FILE", "A table that gives names to the values of a label image."
    )
    classes: int | None = option(
        "regions",
        number(2, 30, whole=True),
        "K",
        "Group the enhancing voxels into K tissue classes.",
    )

    dt: float | None = option(
        "time",
        number(0.001, 600, "seconds"),
        "SECONDS",
        "The interval between frames. Default: from the headers.",
    )
    times: Source | None = option(
        "time",
        file_or_array,
        "FILE",
        "A table with the time of each frame. The times may be uneven.",
    )
    baseline_frames: int | None = option(
        "time",
        number(1, 1e6, whole=True),
        "N",
        "The number of frames before the bolus arrives. Default: found from the AIF.",
    )
    drop_frames: str | None = option(
        "time",
        frame_list,
        "LIST",
        "Leave out these frames, as in 0,40-42,200-. The first frame is number 0.",
    )
    no_auto_drop: bool = option(
        "time",
        switch,
        "",
        "Keep the frames that are otherwise left out automatically, because their signal "
        "drops out or is not in the steady state.",
        False,
    )

    register: bool = option(
        "space",
        switch,
        "",
        "Correct breathing and other motion.",
        Unset(False),
        defining=Defining(12, "the motion correction"),
    )
    reference_frame: int | None = option(
        "space",
        number(0, 1e6, whole=True),
        "K",
        "With --register: compute the maps at the position of this frame. The first frame is "
        "number 0. Default: the mean position.",
    )
    pool: bool = option(
        "space",
        switch,
        "",
        "Reduce noise by averaging each voxel with neighbours that have similar curves.",
        Unset(False),
        defining=Defining(13, "the spatial averaging"),
    )

    signal: str = option(
        "signal",
        choice(SIGNALS),
        "|".join(SIGNALS),
        "How the signal S becomes enhancement: S - S0 (difference), S / S0 - 1 (relative), "
        "the equation of a spoiled gradient echo (spgr) or of saturation recovery "
        "(saturation-recovery), or no change (concentration).",
        Unset("difference"),
        defining=Defining(1, "the conversion of the signal"),
    )
    tr: float | None = option(
        "signal",
        parse_tr,
        "SECONDS",
        "The repetition time, for a signal equation. Default: from the headers.",
        defining=Defining(7, "the TR", "s", "Repetition time", is_parameter=True),
    )
    flip_angle: float | None = option(
        "signal",
        parse_flip_angle,
        "DEGREES",
        "The flip angle, for a signal equation. Default: from the headers.",
        defining=Defining(8, "the flip angle", "degrees", "Nominal flip angle", is_parameter=True),
    )
    t1: float | Source | None = option(
        "signal",
        t1_value_or_map,
        "SECONDS|FILE",
        "The T1 of the tissue before contrast, for a signal equation. Give one value or a map, "
        "in seconds.",
        defining=Defining(
            2, "the T1 of the tissue", "s", "T1 of the tissue, or the word map if a T1 map was used"
        ),
    )
    t1_blood: float | None = option(
        "signal",
        parse_t1,
        "SECONDS",
        "The T1 of blood before contrast, for a signal equation.",
        assumed=DEFAULT_BLOOD_T1_S,
        defining=Defining(
            9, "the T1 of blood", "s", "T1 of blood", is_parameter=True, is_of_patient=True
        ),
    )
    relaxivity: float | None = option(
        "signal",
        number(0.1, 200, "per mM per second"),
        "R1",
        "The relaxivity of the contrast agent in 1/(mM s), for a signal equation.",
        assumed=DEFAULT_RELAXIVITY,
        defining=Defining(
            10, unit="1/(mM s)", meaning="Relaxivity of the contrast agent", is_parameter=True
        ),
    )
    hematocrit: float | None = option(
        "signal",
        number(0, 0.9, "(a fraction)"),
        "H",
        "The haematocrit as a fraction. With it, the maps give plasma flow and volume "
        "instead of blood flow and volume. Give 0 if the AIF is already that of plasma.",
        defining=Defining(
            5,
            "the haematocrit",
            "fraction",
            "It is 0 if the AIF was used as it is, whether that is blood or plasma",
            is_of_patient=True,
        ),
    )

    vfa: tuple[Source, ...] = option(
        "t1",
        several(file_or_array),
        "IMAGE",
        "Images at several flip angles, from which T1 is mapped. Give one 4D file, or repeat "
        "this option with a file or DICOM folder for each angle.",
        (),
    )
    vfa_angles: tuple[float, ...] | None = option(
        "t1",
        angle_list,
        "2,10,20",
        "The flip angles of those images, in degrees. Default: from the headers.",
    )
    vfa_tr: float | None = option(
        "t1", parse_tr, "SECONDS", "The repetition time of those images. Default: from the headers."
    )
    b1: float | Source | str | None = option(
        "signal",
        b1_value_or_map,
        "RATIO|FILE|fat",
        "The true divided by the nominal flip angle, for --signal spgr. Give one value, a B1 "
        "map, or the word fat to estimate it from the T1 of fat in the flip-angle images.",
        defining=Defining(3, "the B1 correction"),
    )
    b1_unit: str | None = option(
        "t1",
        choice(B1_UNITS),
        "|".join(B1_UNITS),
        "The unit of the B1 map: a ratio, percent, or the true angle in degrees or in tenths of a "
        "degree. Default: judged from its values.",
    )

    method: str = option(
        "method",
        choice(METHOD_OPTIONS),
        "|".join(METHOD_OPTIONS),
        "The deconvolution method. The estimator that Comte et al. published is penalized.",
        "bayes",
        defining=Defining(14, "the deconvolution method"),
    )
    delay: float | None = option(
        "method",
        parse_delay,
        "SECONDS",
        "Fix the arterial delay at this value, instead of fitting it.",
        defining=Defining(15, unit="s", meaning="The arterial delay, if it was fixed"),
    )
    delay_range: tuple[float, float] | None = option(
        "method",
        delay_pair,
        "MIN MAX",
        "Fit the arterial delay between these limits, in seconds (--method bayes). "
        "Default: {:g} {:g}.".format(*DEFAULT_DELAY_RANGE_S),
        defining=Defining(
            16, unit="s", meaning="The delays that were searched, if they were given"
        ),
    )
    scale: float | None = option(
        "method",
        number(1e-5, 50, "per second"),
        "A",
        "Fix the Laguerre scale a, in 1/s.",
        defining=Defining(17, unit="1/s", meaning="The Laguerre scale, if it was fixed"),
    )
    max_terms: int | None = option(
        "method",
        number(1, 1000, whole=True),
        "M",
        "Use at most this many Laguerre terms.",
        defining=Defining(18),
    )
    sigma: float | None = option(
        "method",
        number(1e-20, 1e20),
        "S",
        "The SD of the noise, in the unit of the enhancement. Default: estimated for each curve.",
        defining=Defining(19),
    )
    regularization: float | None = option(
        "method",
        number(1e-12, 0.99),
        "R",
        "The threshold of --method tsvd or tikhonov, as a fraction of the largest singular "
        "value. Default: chosen by cross-validation.",
        defining=Defining(20),
    )

    kinetics: str | None = option(
        "kinetics",
        choice(KINETICS),
        "MODEL",
        "Also fit this tracer-kinetic model. For tumours: tofts, extended-tofts, patlak, "
        "exchange, uptake, or best, which chooses a model for each curve. For the kidney: "
        "filtration. For the liver: liver.",
        defining=Defining(21, "the kinetic model", is_kinetic=True),
    )
    kinetic_window: tuple[float, float] | None = option(
        "kinetics",
        time_window,
        "START END",
        "Fit the kinetic model only between these times, in seconds after the bolus arrives. "
        "Default: the whole scan, or 0 120 for filtration.",
        defining=Defining(
            22,
            unit="s",
            meaning="The times to which the kinetic model was fitted, if they were given",
            is_kinetic=True,
        ),
    )
    cell_relaxivity: float | None = option(
        "kinetics",
        number(0.1, 200, "per mM per second"),
        "R1",
        "The relaxivity of the contrast agent inside liver cells in 1/(mM s), for --kinetics "
        "liver. Default: that of --relaxivity.",
        defining=Defining(
            23,
            unit="1/(mM s)",
            meaning="Relaxivity of the contrast agent in liver cells",
            is_kinetic=True,
        ),
    )
    describe: bool = option(
        "kinetics",
        switch,
        "",
        "Also map iAUC60, iAUC90, the peak enhancement, the time to peak and the washout.",
        False,
    )

    portal_column: str | None = option(
        "table", str, "NAME", "The column that holds the portal vein, for --kinetics liver."
    )
    volumes: tuple[tuple[str, float], ...] | None = option(
        "table",
        named_volumes,
        "NAME=ML,...",
        "The volume of each region in mL, as in left=150,right=140. With --kinetics filtration, "
        "this gives the GFR.",
    )
    kidneys: tuple[str, ...] | None = option(
        "kinetics",
        name_list,
        "A,B",
        "The regions that get a GFR and a split function, for --kinetics filtration. Default: all "
        "regions.",
    )

    saturation_time: float | None = option(
        "signal",
        number(0.005, 2, "seconds (not milliseconds)"),
        "SECONDS",
        "The time from the saturation pulse to the centre of k-space, for --signal "
        "saturation-recovery. Default: the inversion time of the headers.",
        defining=Defining(25, "the saturation time", "s", "Saturation time", is_parameter=True),
    )
    readout_pulses: int | None = option(
        "signal",
        number(0, 2000, whole=True),
        "N",
        "The number of readout pulses before the centre of k-space, for --signal "
        "saturation-recovery. They need the TR and the flip angle.",
        assumed=0,
        defining=Defining(
            26,
            "the readout pulses",
            "pulses",
            "Pulses before the centre of k-space",
            is_parameter=True,
        ),
    )
    pd_frames: int | None = option(
        "signal",
        number(0, 1000, whole=True),
        "N",
        "The number of proton-density frames at the start, for --signal saturation-recovery. They "
        "are not fitted. Without --t1, they give M0 and remove the profile of the coil.",
    )
    pd_flip_angle: float | None = option(
        "signal",
        parse_flip_angle,
        "DEGREES",
        "The flip angle of those frames. Default: from the headers, or else that of --flip-angle.",
    )

    jobs: int | None = option(
        "running",
        number(1, 4096, whole=True),
        "N",
        "The number of processor cores to use. Default: all that are available.",
    )

    # The options that were left for --auto to choose. `dataclasses.replace` passes this on, so
    # that the copy does not take their defaults for the caller's own choices.
    _left_out: InitVar[frozenset[str]] = frozenset()

    def __post_init__(self, _left_out: frozenset[str]) -> None:
        """Parse every value, remember which were given, and check their combination."""
        given = set()
        for name in OPTIONS:
            value = getattr(self, name)
            is_unset = value is None or isinstance(value, Unset)
            parsed = self.parse(name, None if is_unset else value)
            object.__setattr__(self, name, parsed)
            is_explicit = name in AUTO_OPTIONS and not is_unset and name not in _left_out
            if is_explicit or parsed != default_of(name):
                given.add(name)
        object.__setattr__(self, "given", frozenset(given))
        object.__setattr__(self, "_left_out", frozenset(AUTO_OPTIONS) - given)
        check_combination(self, set(filter(self.holds, OPTIONS)))

    @staticmethod
    def parse(name: str, value: Any) -> Any:
        """Convert the value of one option, given as text or from Python, to its proper type."""
        if name not in OPTIONS:
            raise SettingsError(
                f"There is no option {name!r}.{suggestion(name, OPTIONS)}",
                "See `dcedeconv run --help` for the list.",
                code="unknown_option",
            )
        if value is None:
            return default_of(name)
        metadata = OPTIONS[name].metadata
        try:
            return metadata["parse"](value)
        except (TypeError, ValueError) as error:
            needs = error if isinstance(error, ValueError) else metadata["metavar"]
            raise SettingsError(
                f"{option_name(name)} cannot be {value!r}.",
                f"It must be {needs}.",
                code="option_value",
            ) from None

    def value_of(self, name: str) -> Any:
        """Return the value of an option, or the value that is assumed if it is not given."""
        value = getattr(self, name)
        return OPTIONS[name].metadata["assumed"] if value is None else value

    @property
    def has_signal_model(self) -> bool:
        """Whether the signal is converted with the equation of its pulse sequence."""
        return self.signal in SIGNAL_MODEL_OPTIONS

    @property
    def has_t1_map(self) -> bool:
        """Whether each voxel has its own T1, from a map or from flip-angle images."""
        return bool(self.vfa) or is_file_or_array(self.t1)

    @property
    def has_tissue_t1(self) -> bool:
        """Whether the tissue's T1 before contrast is given, or follows from further images."""
        return bool(self.t1 or self.vfa or self.pd_frames)

    def is_open(self, name: str) -> bool:
        """Tell whether --auto may choose this option, because neither it nor an alternative was
        given.
        """
        alternatives = (other for names in ALTERNATIVES if name in names for other in names)
        left_out = name not in self.given
        return self.auto and left_out and not any(map(self.holds, alternatives))

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        """Make settings from a mapping of options. An unknown name raises `SettingsError`."""
        given = {name: cls.parse(name, value) for name, value in options.items()}
        return cls(**{name: value for name, value in given.items() if options[name] is not None})

    def holds(self, condition: str) -> bool:
        """Tell whether an option is given ("kinetics"), or has a value ("kinetics=tofts")."""
        name, _, wanted = condition.partition("=")
        value = getattr(self, name)
        values = map(str, value if isinstance(value, tuple) else [value])
        return wanted in values if wanted else is_given(value)

    def require_aif(self) -> None:
        """Raise `SettingsError` unless these settings suit a scan and say where its AIF is."""
        for name in filter(self.holds, TABLE_ONLY_OPTIONS):
            raise SettingsError(
                f"{option_name(name)} applies only to curves in a table.",
                f"For a scan, give {TABLE_ONLY_OPTIONS[name]} instead.",
                code="option_not_applicable",
            )
        if not (any(map(self.holds, AIF_SOURCES)) or self.is_open("auto_aif")):
            raise SettingsError(
                "No arterial input function (AIF) was given.",
                "Give a mask of the artery with --aif-mask FILE, or a table with --aif FILE. To "
                "find the artery automatically, give --auto-aif or --auto.",
                code="no_aif",
            )

    def as_json(self) -> dict[str, Any]:
        """Return the options as JSON values, with absolute paths. Those left to --auto are None."""

        def to_json(value: Any) -> Any:
            if isinstance(value, tuple):
                return [to_json(item) for item in value]
            if isinstance(value, NamedFile):
                return f"{value.name_given}={to_json(value.file)}"
            if isinstance(value, InMemory):
                return str(value)
            return str(value.absolute()) if isinstance(value, Path) else value

        left_to_auto = {name: None for name in AUTO_OPTIONS if self.auto and name not in self.given}
        return {name: to_json(getattr(self, name)) for name in OPTIONS} | left_to_auto


OPTIONS = {spec.name: spec for spec in fields(Settings)}
CURVE_OPTIONS = [name for name, spec in OPTIONS.items() if spec.metadata["group"] in CURVE_GROUPS]
_DEFINING = {name: spec.metadata["defining"] for name, spec in OPTIONS.items()}
# The options that define what a result's figures mean, in the order of their columns.
DEFINING_OPTIONS: dict[str, Defining] = {
    name: _DEFINING[name]
    for name in sorted(filter(_DEFINING.get, OPTIONS), key=lambda name: _DEFINING[name].column)
}


def default_of(name: str) -> Any:
    """Return the value that an option has if it is not given."""
    return OPTIONS[name].metadata["default"]


def require_curve_options(names: Iterable[str]) -> None:
    """Raise `SettingsError` if one of these options applies only to images."""
    for name in names:
        if name not in CURVE_OPTIONS:
            raise SettingsError(
                f"{option_name(name)} applies only to images, and not to curves in a table.",
                "Leave it out.",
                code="option_not_applicable",
            )


# These names were released in this module.
__all__ = [
    "Settings",
    "choice",
    "delay_pair",
    "frame_list",
    "names_a_file",
    "number",
    "option",
    "option_name",
    "parse_delay",
    "parse_flip_angle",
    "parse_t1",
    "parse_tr",
    "path",
    "several",
    "suggestion",
    "switch",
    "t1_value_or_map",
]
