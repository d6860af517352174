"""The registry of signal models.

To add a pulse sequence, write a subclass of `SignalModel` in a file of its own, and list it here.
Then declare its options in `settings`.
"""

from .base import SignalModel as SignalModel
from .saturation_recovery import SaturationRecovery as SaturationRecovery
from .spgr import SpoiledGradientEcho

# By the value of --signal. --auto takes the first model that the headers show.
SIGNAL_MODELS: dict[str, type[SignalModel]] = {
    SpoiledGradientEcho.name: SpoiledGradientEcho,
    SaturationRecovery.name: SaturationRecovery,
}
# These words complete "To convert the signal, give ...".
HOW_TO_CONVERT = ", or ".join(
    f"--signal {name} for a {model.title}" for name, model in SIGNAL_MODELS.items()
)
