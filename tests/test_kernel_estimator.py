import numpy as np
import pytest

from benchmarks import paper


@pytest.mark.parametrize("kernel", paper.KERNELS)
def test_each_transform_is_that_of_its_kernel(kernel):
    g, transform = paper.KERNELS[kernel][0](paper.FINE), paper.TRANSFORMS[kernel]
    for s in 1, 2.5, 6:
        ratio = np.polyval(transform.numerator, s) / np.polyval(transform.denominator, s)
        assert ratio == pytest.approx(np.trapezoid(g * np.exp(-s * paper.FINE), paper.FINE), 1e-4)


@pytest.mark.parametrize("kernel", paper.KERNELS)
@pytest.mark.parametrize("function", ["f1", "f2", "f3"])
def test_f_is_recovered_without_noise(kernel, function):
    t, f = np.linspace(0, paper.END, 250), paper.FUNCTIONS[function]
    q = paper.convolved(t, paper.KERNELS[kernel][0](paper.FINE), f(paper.FINE))
    found = paper.kernel_estimator(kernel, t.size).fit(q[None], 0)[0]
    assert np.linalg.norm(found - f(t)) < 0.02 * np.linalg.norm(f(t))
