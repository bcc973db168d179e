import itertools

import numpy as np
import pytest

from fnarx_cli.fitting.paper.basis import Basis, distinct_bases


def basis(features, degree, interaction, q_norm):
    return Basis(degree, interaction, q_norm, features, tuple(range(features)))


def test_the_papers_grid_gives_seven_bases_of_the_papers_sizes():
    bases = distinct_bases([1, 2, 3], [1, 2, 3], [0.7, 0.85, 1.0], 50, range(50))
    assert [own.size for own in bases] == [50, 100, 150, 1325, 1375, 3825, 23425]
    assert basis(49, 3, 2, 0.7).size == 1323
    assert basis(52, 3, 1, 1.0).size == 156


@pytest.mark.parametrize(("degree", "interaction", "q_norm"), [(3, 3, 1.0), (4, 2, 0.5), (5, 3, 0.7), (2, 1, 0.85)])
def test_the_terms_are_the_multi_indices_of_the_definition(degree, interaction, q_norm):
    own = basis(4, degree, interaction, q_norm)
    exponents = [tuple(np.bincount(term[term >= 0], minlength=4)) for term in own.terms(own.patterns)[0]]
    expected = [
        alpha
        for alpha in itertools.product(range(degree + 1), repeat=4)
        if 0 < np.count_nonzero(alpha) <= interaction
        and np.sum(np.power(alpha, q_norm)) ** (1 / q_norm) <= degree + 1e-9
    ]
    assert sorted(exponents) == expected


def test_features_that_are_kept_linear_enter_no_product():
    own = Basis(2, 2, 1.0, 4, (1, 3))
    assert own.terms(own.patterns)[0].tolist() == [[-1, 0], [-1, 1], [-1, 2], [-1, 3], [1, 1], [3, 3], [1, 3]]
