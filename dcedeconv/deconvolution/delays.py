"""The prior on the arterial delay, which the deconvolution and the kinetic models share."""

import numpy as np

USUAL_DELAYS_S = 0.0, 8.0  # The prior is flat between these delays.
EARLY_DECAY_S = 1.0  # Before them, it falls by a factor e in this time.
LATE_DECAY_S = 4.0  # After them, it does so in this time.
MIN_LOG_PRIOR = -4.0  # It never falls below this, so that clear data can choose any delay.


def log_delay_prior(delays: np.ndarray) -> np.ndarray:
    """Return the logarithm of the prior density of these delays, up to a constant."""
    early = np.minimum(delays - USUAL_DELAYS_S[0], 0) / EARLY_DECAY_S
    late = np.minimum(USUAL_DELAYS_S[1] - delays, 0) / LATE_DECAY_S
    return np.maximum(early + late, MIN_LOG_PRIOR)
