import numpy as np
import pytest

from fnarx_cli.executor import Threads
from fnarx_cli.fitting.paper.basis import Basis
from fnarx_cli.fitting.paper.gram import Gram, Rows

RNG = np.random.default_rng(0)
FEATURES, WEIGHTS, TARGET = RNG.normal(0.3, 1, (7, 30_000)), RNG.uniform(0, 2, 30_000), RNG.normal(5, 1, 30_000)


def gram(degree, interaction, whole, jobs):
    basis = Basis(degree, interaction, 1.0, 7, tuple(range(6)))
    with Threads(jobs) as threads:
        own = Gram(Rows([FEATURES[:3], FEATURES[3:]], WEIGHTS), basis.terms(basis.patterns)[0], whole, threads)
        return own.terms, np.array([own.column(k) for k in range(len(own.terms))]), own.target(TARGET)


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize(("degree", "interaction"), [(1, 1), (3, 1), (3, 3), (4, 2)])
def test_the_kernel_gives_the_correlations_of_the_plain_regression_matrix(degree, interaction, whole):
    terms, columns, target = gram(degree, interaction, whole, 1)
    matrix = np.array([FEATURES[term[term >= 0]].prod(axis=0) for term in terms])
    covariance = np.cov(np.vstack([matrix, TARGET]), aweights=WEIGHTS, ddof=0)
    scales = np.sqrt(np.diag(covariance)[:-1])
    np.testing.assert_allclose(columns, covariance[:-1, :-1] / np.outer(scales, scales), atol=1e-12)
    np.testing.assert_allclose(target.covariances, covariance[-1, :-1] / scales, atol=1e-12)


@pytest.mark.parametrize("whole", [True, False])
def test_no_bit_depends_on_the_number_of_threads(whole):
    np.testing.assert_array_equal(gram(3, 2, whole, 1)[1], gram(3, 2, whole, 3)[1])
