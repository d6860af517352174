"""The rules for which options go together."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import chain
from typing import Any

from ..errors import SettingsError
from .parsers import B1_FROM_FAT, is_file_or_array

# The options that each deconvolution method takes.
METHOD_OPTIONS = {
    "bayes": ("delay", "delay_range", "scale", "max_terms", "sigma"),
    "penalized": ("delay", "scale", "max_terms", "sigma"),
    "tsvd": ("delay", "regularization"),
    "tikhonov": ("delay", "regularization"),
}
# The options that each signal model takes. The models are in enhancement/signal_models.
SIGNAL_MODEL_OPTIONS = {
    "spgr": ("tr", "flip_angle", "t1", "t1_blood", "relaxivity", "vfa", "b1", "b1_unit", "inflow"),
    "saturation-recovery": (
        *("tr", "flip_angle", "t1", "t1_blood", "relaxivity"),
        *("saturation_time", "readout_pulses", "pd_frames", "pd_flip_angle"),
    ),
}
# The options that need a signal model.
CONVERSION_OPTIONS = tuple(dict.fromkeys(chain(*SIGNAL_MODEL_OPTIONS.values())))
# Each of these options has a module of the same name in workflow/aif_sources.
AIF_SOURCES = "aif_mask", "aif", "auto_aif", "population_aif"
# The options that --auto chooses if they are not given.
AUTO_OPTIONS = "auto_aif", "register", "pool", "signal", "inflow"
# At most one option of each group may be given.
ALTERNATIVES = (
    AIF_SOURCES,
    ("dt", "times"),
    ("delay", "delay_range"),
    ("t1", "vfa"),
    *((name, f"no_{name}") for name in ("register", "pool", "inflow")),
)
# Each of these options needs the option that it points to.
COMPANIONS = {
    "aif_label": "aif_mask",
    "aif_column": "aif",
    "align_aif": "aif",
    "b1_unit": "b1",
    "kinetic_window": "kinetics",
    "pd_flip_angle": "pd_frames",
    "reference_frame": "register",
    "vfa_angles": "vfa",
    "vfa_tr": "vfa",
}
# Each of these options needs the kinetic model that it points to.
MODEL_OPTIONS = {
    "portal_mask": "liver",
    "portal_column": "liver",
    "cell_relaxivity": "liver",
    "volumes": "filtration",
    "kidneys": "filtration",
}
# These options apply only to tables. Each points to the option that does its job for a scan.
TABLE_ONLY_OPTIONS = {"portal_column": "--portal-mask", "volumes": "--roi"}
# Each of these names one input file.
FILE_OPTIONS = "aif_mask", "aif", "mask", "times", "labels", "portal_mask"
NUMBER_OR_FILE_OPTIONS = "t1", "b1"
FILE_LISTS = "roi", "vfa"  # Each of these names any number of input files.
NOT_IN_RESULT = "output", "overwrite", "jobs"  # These options change no number of the result.


def option_name(name: str) -> str:
    """Spell the name of a field of `Settings` as the command line does."""
    return "--" + name.replace("_", "-")


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the known name nearest to `name`, if one is near."""
    close = get_close_matches(name, list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def check_combination(settings: Any, given: set[str]) -> None:
    """Raise `SettingsError` if the `given` options of these settings do not go together."""
    check_alternatives(given)
    check_method_options(settings, given)
    # What --auto may still add counts as given. The settings that it chooses are checked again.
    expected = given | {name for name in ("register", "vfa", "pd_frames") if settings.is_open(name)}
    check_companions(settings, expected)
    check_signal_options(settings, expected)


def make_missing_option_error(option: str, needed: str) -> SettingsError:
    """Make the error for an option that is given without another that it needs."""
    return SettingsError(
        f"{option} applies only together with {needed}.",
        f"Add that, or leave out {option}.",
        code="option_missing",
    )


def check_alternatives(given: set[str]) -> None:
    """Refuse two options that exclude each other."""
    for names in ALTERNATIVES:
        conflicting = [option_name(name) for name in names if name in given]
        if len(conflicting) > 1:
            raise SettingsError(
                f"{conflicting[0]} and {conflicting[1]} cannot be used together.",
                "Give only one of them.",
                code="option_conflict",
            )


def check_method_options(settings: Any, given: set[str]) -> None:
    """Refuse an option that belongs to another deconvolution method."""
    accepted = METHOD_OPTIONS[settings.method]
    of_other_methods = set().union(*METHOD_OPTIONS.values()) - set(accepted)
    refused = [option_name(name) for name in sorted(given & of_other_methods)]
    if "coefficients" in settings.save and "scale" not in accepted:
        refused.append("--save coefficients")
    if refused:
        raise SettingsError(
            f"{refused[0]} does not apply to --method {settings.method}.",
            "Leave it out, or choose another method.",
            code="option_not_applicable",
        )


def check_companions(settings: Any, given: set[str]) -> None:
    """Refuse an option that has no effect without another."""
    for name, needed in COMPANIONS.items():
        if name in given and needed not in given:
            raise make_missing_option_error(option_name(name), option_name(needed))
    for name, model in MODEL_OPTIONS.items():
        if name in given and settings.kinetics != model:
            raise make_missing_option_error(option_name(name), f"--kinetics {model}")
    if settings.b1_unit and not is_file_or_array(settings.b1):
        raise make_missing_option_error("--b1-unit", "a map in --b1")
    if settings.b1 == B1_FROM_FAT and "vfa" not in given:
        raise make_missing_option_error("--b1 fat", "the flip-angle images of a scan (--vfa)")
    if "registered" in settings.save and "register" not in given:
        raise make_missing_option_error("--save registered", "--register")
    if settings.labels and not (settings.roi or isinstance(settings.aif_label, str)):
        raise make_missing_option_error("--labels", "--roi, or a name in --aif-label")


def name_signal_models(option: str) -> str:
    """Return the values of --signal that take an option, as in "--signal spgr"."""
    models = [name for name, options in SIGNAL_MODEL_OPTIONS.items() if option in options]
    return f"--signal {' or '.join(models)}"


def check_signal_options(settings: Any, given: set[str]) -> None:
    """Refuse an option that needs a conversion of the signal which the settings do not give."""
    may_convert = settings.has_signal_model or settings.is_open("signal")
    accepted = SIGNAL_MODEL_OPTIONS.get(settings.signal, CONVERSION_OPTIONS if may_convert else ())
    for name in filter(settings.holds, CONVERSION_OPTIONS):
        if name not in accepted and not (name == "relaxivity" and settings.cell_relaxivity):
            raise make_missing_option_error(option_name(name), name_signal_models(name))
    if settings.cell_relaxivity and not (may_convert or settings.relaxivity):
        raise make_missing_option_error("--cell-relaxivity", "--relaxivity")
    if settings.inflow and (settings.aif or settings.population_aif):
        raise make_missing_option_error(
            "--inflow", "an AIF from the image (--aif-mask or --auto-aif)"
        )
    if settings.inflow and not (settings.has_t1_map or "vfa" in given):
        raise make_missing_option_error("--inflow", "a T1 map (--t1 FILE or --vfa)")
    converts_to_millimolar = may_convert and (settings.t1 or settings.pd_frames or "vfa" in given)
    if settings.population_aif and not (
        converts_to_millimolar or settings.signal == "concentration"
    ):
        raise SettingsError(
            "A population AIF is in mM, so the tissue curves must be in mM too.",
            f"Give --signal concentration, or {name_signal_models('t1')} with --t1 or --vfa.",
            code="option_missing",
        )
