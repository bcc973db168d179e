import pytest

from fnarx_cli.report.numbers import duration


@pytest.mark.parametrize(
    ("seconds", "dt", "words"),
    [
        (120, 0.01, "120 s"),
        (6300, 900, "105 min"),
        (5400, 900, "1.5 h"),
        (90_000, 3600, "25 h"),
        (86_400, 86_400, "1 day"),
        (1.0368e6, 86_400, "12 days"),
    ],
)
def test_a_duration_is_spoken_in_the_terms_of_the_data(seconds, dt, words):
    assert duration(seconds, dt) == words
