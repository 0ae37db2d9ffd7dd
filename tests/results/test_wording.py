import pytest

from hanford_pickle.results.wording import interval


@pytest.mark.parametrize(
    ("high", "text"), [(3100.0, "2,700 to 3,100"), (2700.4, "2,700.0 to 2,700.4"), (2700.001, "")]
)
def test_an_interval_has_the_digits_that_tell_its_ends_apart_or_is_left_out(high, text):
    assert interval(2700.0, high) == text
