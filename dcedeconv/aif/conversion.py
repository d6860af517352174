"""From the artery's signal to its enhancement, and how far to trust the size of that.

docs/reference/signal.md has the equations.
"""

from dataclasses import replace

import numpy as np

from ..enhancement.signal import Spgr
from ..errors import InputError
from ..settings import T1_BLOOD, Settings
from ..support.notes import Warn, ranges
from .values import Blood, Preparation

SATURATED = 0.15  # share of the peak whose loss is warned of
T1_DOUBT = 0.05, 0.1  # SD of the T1 of blood as a share, if it is given and if it is assumed
TISSUE_DOUBT = 0.2  # of flow, where the tissue's T1 and protons and the coil's shading are unknown
PLAIN = "Before saturation is undone"


def converted(
    found: Preparation, source: Blood, spgr: Spgr | None, settings: Settings, warn: Warn
) -> Preparation:
    """`found` holds the artery's signal in place of the AIF. `spgr` is at the artery's B1."""
    blood, kept, kind = source.curve, found.kept, found.kind
    found = replace(found, doubt=source.doubt, exact=None if found.raw else source.exact)
    if kind == "concentration" or (source.foreign and not found.raw and kind != "difference"):
        if kind == "desaturated":
            raise InputError(
                "the AIF starts at 0, so it is taken to be in mM, and the tissue needs a T1 to be "
                "in mM too. Give --t1, in seconds or as a map, or else --vfa."
            )
        if settings.t1_blood is not None:
            warn("unused_option", "--t1-blood had no effect: the AIF starts at 0, so it is in mM.")
        return with_aif(found, blood)
    before = blood[kept[: found.baseline]]
    rest = float(before.mean())
    if kind != "difference" and not rest > before.std():
        raise InputError(
            f"the artery has no baseline signal for --signal {settings.signal} to divide by. If "
            "the baseline is already subtracted, use --signal difference or concentration."
        )
    with np.errstate(all="ignore"):
        linear = blood / rest - 1 if kind == "relative" else blood - rest
    if spgr is None or not (found.spgr or (found.raw and rest > 0)):
        return with_aif(found, linear)

    t1 = settings.t1_blood or T1_BLOOD
    headroom = spgr.headroom(rest, t1)
    lost = (blood[kept].max() - rest) / headroom
    if found.spgr is None:
        if lost > SATURATED:
            warn(
                "saturation",
                f"The artery's signal saturates: with this TR and flip angle, about "
                f"{min(lost, 0.95):.0%} of the AIF's peak is lost, and every flow is too high. "
                "Give --signal spgr, which --auto adds where it can.",
            )
        return replace(with_aif(found, linear), headroom=headroom, doubt=min(lost, 1) / 2)
    if (beyond := kept[(blood[kept] - rest >= headroom) | (blood[kept] < 0)]).size:
        raise InputError(
            f"the AIF at frames {ranges(beyond)} is beyond the range of the SPGR equation with TR "
            f"{spgr.tr:g} s, flip angle {spgr.flip_angle:g} and blood T1 {t1:g} s. Check --tr, "
            f"--flip-angle{', the B1 map' if settings.b1 else ''} and --t1-blood, or use "
            "--signal difference."
        )
    if settings.t1_blood is None:
        warn(
            "t1_blood",
            f"The T1 of blood was assumed to be {T1_BLOOD} s, as at 1.5 T. Flow scales with it: "
            "give --t1-blood.",
        )
    doubt = T1_DOUBT[settings.t1_blood is None] / (1 - lost)
    if kind == "desaturated":
        with np.errstate(all="ignore"):
            aif = np.where(linear < headroom, linear / (1 - linear / headroom), np.nan)
        doubt = np.hypot(doubt * lost, TISSUE_DOUBT)
    else:
        aif = spgr.concentration(blood / rest, t1)
        linear = linear / rest * spgr.concentration(np.array(1.001), t1) / 0.001
    return replace(with_aif(found, aif), headroom=headroom, doubt=doubt, earlier={PLAIN: linear})


def with_aif(found: Preparation, aif: np.ndarray) -> Preparation:
    """A frame that is left out may have no value, and gets that of its neighbours."""
    known = np.isfinite(aif)
    bridged = np.interp(found.times, found.times[known], aif[known])
    return replace(found, aif=np.where(known, aif, bridged))
