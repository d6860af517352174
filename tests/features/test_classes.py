import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture as ReferenceMixture

from dcedeconv.numerics.mixture import GaussianMixture

from ..helpers import body, image, refused, rows_of


def organs_of(case, phantom, labels):
    inside = np.isin(phantom.images["labels"], labels)
    return inside, case.hold(phantom).save(image(np.uint8(inside), phantom.affine), "organs.nii")


@pytest.mark.parametrize("pool", [False, True])
def test_organs_are_told_apart_in_the_order_of_their_flow(case, pool):
    inside, mask = organs_of(case, body(), [2, 3, 4, 5, 6, 7])
    case.run(mask=mask, classes=5, pool=pool, jobs=1)
    classes, labels = case.map("classes"), body().images["labels"]
    perfused = inside & (labels != 7)
    assert adjusted_rand_score(labels[perfused], classes[perfused]) > 0.95
    assert not classes[~inside].any()
    assert np.mean(classes[labels == 7] == 0) > 0.95
    rows = rows_of((case.out / "classes.csv").read_text())
    medians = [np.median(case.map("beta")[classes == k]) for k in range(1, 6)]
    assert [float(row["beta_median"]) for row in rows] == pytest.approx(sorted(medians), rel=5e-6)
    case.run(mask=mask, classes=5, pool=pool, jobs=3)
    np.testing.assert_array_equal(case.map("classes"), classes)


def test_the_map_is_a_valid_roi_with_the_same_table(case):
    case.hold(body()).run(classes=3)
    table, roi = rows_of((case.out / "classes.csv").read_text()), case.out / "classes.nii.gz"
    regions = case.run(roi=roi, classes=3, output=case.folder / "again").output / "regions.csv"
    assert rows_of(regions.read_text()) == table


def test_too_many_classes_are_refused(case):
    with refused("too_few_for_classes", "120.*--classes"):
        case.run(classes=4)
    with refused("too_few_for_classes", "enhancing"):
        case.run(mask=organs_of(case, body(), [7])[1], aif_mask=case.mask, classes=2)


def test_the_mixture_is_scikit_learns():
    rng = np.random.default_rng(0)
    parts = [
        rng.normal(size=(n, 3)) @ rng.normal(size=(3, 3)) + 6 * k for k, n in enumerate([300, 90])
    ]
    points = np.concatenate(parts)
    found, reference = (
        GaussianMixture(points, 2, 0, 30),
        ReferenceMixture(2, random_state=0).fit(points),
    )
    constant = 1.5 * np.log(2 * np.pi)
    assert found.likelihood - constant == pytest.approx(reference.score(points), abs=0.01)
    assert adjusted_rand_score(found.memberships.argmax(axis=0), reference.predict(points)) > 0.98
