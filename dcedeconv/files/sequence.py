"""Finding the signal model of a scan or a table, from the options and from the headers."""

from dataclasses import fields
from functools import partial
from typing import Any

from ..core.acquisition import Acquisition
from ..core.timing import MIN_INTERVAL_S
from ..enhancement.signal_models import SIGNAL_MODELS, SignalModel
from ..errors import InputError, SettingsError
from ..settings import OPTIONS, Settings
from ..settings.rules import CONVERSION_OPTIONS, SIGNAL_MODEL_OPTIONS, option_name
from ..support.findings import Reason, Warn


def read_signal_model(
    settings: Settings, acquisition: Acquisition | None, warn: Warn
) -> SignalModel | None:
    """Return the model that --signal names, if it names one. A table has no `acquisition`."""
    model = SIGNAL_MODELS.get(settings.signal)
    if model is None:
        return None
    if acquisition and (objection := model.find_objection(acquisition)):
        warn(
            "sequence",
            f"--signal {model.name} assumes a {model.title}, but {objection}. Every concentration "
            "is then wrong. Leave out the option, unless you know that the headers are "
            "misleading.",
        )
    sequence = build_signal_model(model, settings, acquisition)
    if approximation := sequence.describe_approximation(acquisition):
        warn("signal_approximate", approximation)
    return sequence


def recognise_sequence(settings: Settings, acquisition: Acquisition) -> SignalModel | Reason:
    """Return the signal model that suits the headers and the options, or else why there is none."""
    given = set(filter(settings.holds, CONVERSION_OPTIONS))
    able = [
        model for name, model in SIGNAL_MODELS.items() if given <= {*SIGNAL_MODEL_OPTIONS[name]}
    ]
    objections = []
    for model in able or SIGNAL_MODELS.values():
        if objection := model.find_objection(acquisition):
            objections.append(objection)
        elif model.is_shown_by(acquisition) or able == [model]:
            try:
                sequence = build_signal_model(model, settings, acquisition)
            except InputError:
                sequence = None
            # A TR that is long enough to be the interval between frames may be just that.
            if sequence and (sequence.tr or 0) < MIN_INTERVAL_S:
                return sequence
            return Reason("sequence_unknown", model.lacking_parameters)
    return Reason("other_sequence", objections[0])


def build_signal_model(
    model: type[SignalModel], settings: Settings, acquisition: Acquisition | None
) -> SignalModel:
    """Take each parameter of a model from its option, or else from the headers."""
    parameters = {field.name: settings.value_of(field.name) for field in fields(model)}
    return model.complete(parameters, partial(read_parameter, model, acquisition))


def read_parameter(
    model: type[SignalModel],
    acquisition: Acquisition | None,
    option: str,
    *,
    is_required: bool = True,
) -> Any:
    """Return a parameter from the headers. Stop if it is required, and missing or implausible."""
    if not (is_required or (acquisition and model.header_fields[option] in acquisition.numbers)):
        return None
    if acquisition is None:
        raise SettingsError(
            f"--signal {model.name} needs {option_name(option)}, because a table has no headers.",
            "Give that option.",
            code="option_missing",
        )
    field = model.header_fields[option]
    value = acquisition.numbers.get(field)
    try:
        return OPTIONS[option].metadata["parse"](value)
    except ValueError as error:
        found = f"Its {field} is {value:g}" if value else f"No single {field} is recorded for it"
        raise InputError(
            f"{found}, and --signal {model.name} needs {error}.",
            f"Give {option_name(option)}.",
            code="sequence_unknown",
        ) from None
