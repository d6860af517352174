"""--auto on the hardest scans that the phantom makes, and how flow repeats in real kidneys."""

import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import dcmri
import numpy as np

import dcedeconv
from dcedeconv.phantom import simulate
from dcedeconv.simulation.anatomy import T1
from dcedeconv.simulation.scanner import ANGLES, FLIP_ANGLE, TR

from .common import ABSENT, REFERENCE, print_table, save, verdict
from .scans import NOISE, USUAL, interiors

CONDITIONS = {  # of the phantom, and then of the run
    "No inflow": ({"inflow": 0}, {}),
    "Inflow: 45 pulses": ({}, {}),
    "Strong inflow: 20 pulses": ({"inflow": 20}, {}),
    "45 pulses, an injection of 20 s": ({"injection": 20}, {}),
    "45 pulses, blood T1 given 10 % too high": ({}, {"t1_blood": 1.1 * T1[-1]}),
    "No inflow, no flip angles": ({"inflow": 0}, {"vfa": None, "vfa_angles": None, "vfa_tr": None}),
}
FAULTY = "b02_control_2"  # its aorta peaks at a third of that person's usual height
NO_T1 = "45 pulses, no flip angles"  # --auto warns of the inflow, and cannot correct it
CONDITIONS[NO_T1] = {}, CONDITIONS["No inflow, no flip angles"][1]


def scores(folder: Path, seed: int, scanned: dict, given: dict) -> tuple[float, float, bool]:
    """The median error and the coverage, as means over the organs; and whether inflow is named."""
    phantom = simulate(noise=NOISE, seed=seed, scanner=True, **USUAL | {"inflow": 45} | scanned)
    scan, vfa = (
        save(folder / f"{name}.nii", phantom.images[name], phantom.affine, USUAL["dt"])
        for name in ("scan", "vfa")
    )
    known = {"tr": TR, "flip_angle": FLIP_ANGLE, "t1_blood": T1[-1]}
    known |= {"vfa": vfa, "vfa_angles": ANGLES, "vfa_tr": TR}
    result = dcedeconv.run(scan, auto=True, overwrite=True, no_report=True, **known | given)
    beta, sd = (result.maps[name].get_fdata() for name in ("beta", "beta_sd"))
    truth, organs = phantom.images["true_beta"], interiors(phantom.images["labels"])
    error = np.mean([np.median(np.abs(beta[o] / truth[o] - 1)) for o in organs])
    covered = np.mean([np.mean(np.abs(beta - truth)[o] <= 1.96 * sd[o]) for o in organs])
    return error, covered, any(each["code"] == "inflow" for each in result.record["findings"])


def repeats(without: str = "") -> dict[str, float]:
    """The SD of log flow within a person, pooled over the people."""
    flows: dict = defaultdict(lambda: defaultdict(list))
    for path in sorted((REFERENCE / "retest").glob("*.csv")):
        if path.stem == without:
            continue
        found = dcedeconv.fit_table(path, aif_column="aorta", columns="kidney")
        flows["dcedeconv"][path.name[:3]].append(found.fit.beta[0])
        for tol in 0.1, 0.15:
            f = dcmri.deconv(found.data[0], found.model.aif, found.timing.interval, tol=tol)
            flows[f"dcmri, SVD cut at {tol}"][path.name[:3]].append(f.max())
    return {name: pooled_sd(list(map(np.log, people.values()))) for name, people in flows.items()}


def pooled_sd(groups: list[np.ndarray]) -> float:
    squares = sum(each.size * each.var() for each in groups)
    return float(np.sqrt(squares / sum(each.size - 1 for each in groups)))


def main() -> int:
    rows, targets = [], {}
    with tempfile.TemporaryDirectory() as folder:
        for seed, (label, condition) in enumerate(CONDITIONS.items()):
            error, covered, warned = scores(Path(folder), seed, *condition)
            rows.append([label, f"{error:.1%}", f"{covered:.0%}"])
            if label == NO_T1:
                targets[f"{label}: a warning names the inflow"] = warned
            else:
                targets[f"{label}: at most 20 % off, 80 % covered"] = (
                    error <= 0.2 and covered >= 0.8
                )
    print_table(["Breathing scan, no mask", "Median error", "Covered"], rows)
    if (REFERENCE / "retest").is_dir():
        found, every = repeats(FAULTY), repeats()
        rows = [[name, f"{found[name]:.3f}", f"{every[name]:.3f}"] for name in found]
        print_table(["SD of log flow", f"Without {FAULTY}", "All injections"], rows)
        targets["real kidneys: an SD of at most 0.17"] = found["dcedeconv"] <= 0.17
    else:
        print(ABSENT)
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
