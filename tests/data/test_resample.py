import numpy as np
import pytest

from fnarx_cli.data.design import BLOCK, Design
from fnarx_cli.data.resample import resample, resampled
from fnarx_cli.errors import InputError

RATIOS = [0.1, 0.5, 0.731, 1.0, 1.001, 2.0, np.pi, 10.0]
NOISE = np.random.default_rng(0).normal(size=1500)


@pytest.mark.parametrize("ratio", RATIOS)
def test_a_tone_at_three_quarters_of_the_lower_nyquist_frequency_is_kept(ratio):
    frequency = 0.75 * np.pi / max(ratio, 1)
    found = resample(np.sin(frequency * np.arange(2000)), 1, ratio)
    time = ratio * np.arange(len(found))
    assert abs(found - np.sin(frequency * time))[(time > 400) & (time < 1600)].max() < 5e-5
    assert time[-2] < 1999 <= time[-1] + 1e-9


@pytest.mark.parametrize("ratio", [1.5, 2, np.pi, 10])
def test_a_tone_above_the_new_nyquist_frequency_is_removed(ratio):
    assert abs(resample(np.sin(1.02 * np.pi / ratio * np.arange(2000)), 1, ratio)[40:-40]).max() < 5e-5


@pytest.mark.parametrize("ratio", RATIOS)
@pytest.mark.parametrize("length", [1, 2, 300])
def test_a_constant_stays_exact_and_a_ramp_straight_to_both_ends(ratio, length):
    assert set(resample(np.full(length, 0.1), 1, ratio)) == {0.1}
    ramp = resample(5 + np.arange(length), 1, ratio)
    np.testing.assert_allclose(ramp, 5 + ratio * np.arange(len(ramp)), atol=1e-4)


def test_a_finer_step_passes_through_the_old_samples():
    np.testing.assert_allclose(resample(NOISE, 0.02, 0.005)[::4], NOISE, atol=1e-10)


@pytest.mark.parametrize("ratio", RATIOS)
def test_nan_does_not_spread_backwards(ratio):
    found = resample(np.where(np.arange(1500) < 1000, 3.0, np.nan), 1, ratio)
    assert np.array_equal(found, np.where(ratio * np.arange(len(found)) <= 999 + 1e-9, 3, np.nan), equal_nan=True)


@pytest.mark.parametrize("ratio", RATIOS)
@pytest.mark.parametrize("block", [7, 400])
@pytest.mark.parametrize("sound", [1500, 801])
def test_spans_equal_the_whole(ratio, block, sound):
    trace = np.where(np.arange(1500) < sound, NOISE, np.nan)
    whole = resample(trace, 1, ratio)
    design = resampled(Design.from_arrays(1, {"u": trace}), ratio)
    spans = [design.inputs["u"].read(*span) for span in design.spans(block * 5)]
    np.testing.assert_allclose(np.concatenate(spans), whole, atol=1e-10)


def test_a_span_reads_only_its_surroundings():
    class Ramp:
        def read(self, trace, start, stop):
            assert stop - start < 1000 or (start, stop) == (0, BLOCK)  # which tells that it is smooth
            return np.arange(start, stop, dtype=float)

    design = resampled(Design(1.0, np.array([10**8]), {"u": Ramp()}), 2.0)
    np.testing.assert_allclose(design.read("u", 0, 49_999_998), [99_999_996, 99_999_998, 10**8], atol=1e-4, rtol=0)


def test_steps_that_agree_to_rounding_change_nothing():
    assert np.array_equal(resample(NOISE, float(np.float32(0.01)), 0.01), NOISE)


def test_an_absurd_ratio_is_refused():
    with pytest.raises(InputError, match="in seconds"):
        resample(NOISE, 1e-3, 1000)
