import numpy as np
import pytest

from fnarx_cli.fitting.paper.lars import Problem, forward, lars


def correlated(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(200, 25)) @ (np.eye(25) + 0.5 * rng.normal(size=(25, 25)))
    y = x @ rng.normal(size=25) + rng.normal(size=200)
    return (x - x.mean(axis=0)) / x.std(axis=0), y - y.mean()


def problem(x, y, ridge=0.0):
    return Problem(lambda k: x.T @ x[:, k] / len(x), x.std(axis=0) > 0, x.T @ y / len(x), y.var(), ridge)


@pytest.mark.parametrize("seed", range(5))
def test_along_the_lars_path_the_active_terms_have_equal_and_largest_correlations(seed):
    x, y = correlated(seed)
    order, residual = lars(problem(x, y), 25).order, y.copy()
    assert len(order) == 25
    for size in range(1, 25):
        active, entering = order[:size], order[size]
        correlations = x.T @ residual
        level = abs(correlations[active[0]])
        np.testing.assert_allclose(abs(correlations[active]), level, rtol=1e-6)
        assert abs(correlations).max() <= level * (1 + 1e-6)
        # Move at equal angles to the active terms until the one that the path takes next has caught up.
        direction = x[:, active] @ np.linalg.solve(x[:, active].T @ x[:, active], np.sign(correlations[active]))
        slope, own = x[:, entering] @ direction, correlations[entering]
        residual -= direction * min(
            step for step in ((level - own) / (1 - slope), (level + own) / (1 + slope)) if step > 0
        )


@pytest.mark.parametrize("solver", [lars, forward])
@pytest.mark.parametrize("ridge", [0.0, 0.1])
def test_the_coefficients_are_those_of_least_squares_on_the_active_terms(solver, ridge):
    x, y = correlated(0)
    path = solver(problem(x, y, ridge), 20)
    for size in (1, 7, 20):
        active = x[:, path.order[:size]]
        expected = np.linalg.solve(active.T @ active + ridge * len(x) * np.eye(size), active.T @ y)
        np.testing.assert_allclose(path.coefficients(size), expected, rtol=1e-8)


def test_forward_selection_takes_the_term_that_leaves_the_least_residual():
    x, y = correlated(1)
    order = forward(problem(x, y), 6).order.tolist()
    for size in range(6):
        residuals = {k: np.linalg.lstsq(x[:, [*order[:size], k]], y)[1][0] for k in set(range(25)) - set(order[:size])}
        assert order[size] == min(residuals, key=residuals.get)


@pytest.mark.parametrize("solver", [lars, forward])
def test_constant_and_collinear_terms_are_passed_over(solver):
    x, y = correlated(2)
    mixed = x[:, 0] + x[:, 1]
    wide = np.column_stack([np.zeros(200), x, x[:, 3], -x[:, 4], mixed / mixed.std()])
    path = solver(problem(wide, y), 100)
    assert len(path.order) == 25
    np.testing.assert_allclose(wide[:, path.order] @ path.coefficients(25), x @ np.linalg.lstsq(x, y)[0], atol=1e-7)
