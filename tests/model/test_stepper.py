import copy
import pickle

import numpy as np
import pytest

from fnarx_cli import InputError, Stepper
from tests.plain import random_learned_model, random_model


def steps(stepper, count=30, scale=0.5):
    samples = scale * np.random.default_rng(count).normal(size=(count, 2))
    return [stepper.step({"u": u, "v": v}) for u, v in samples]


@pytest.mark.parametrize("before", [0, 1, 250])
def test_a_restored_state_repeats_its_steps(before):
    model = random_learned_model(3, guarded=True, members=2)
    stepper, other = Stepper(model, {"p": 0.2}), Stepper(model, {"p": 0.9})
    steps(stepper, before)
    state, guarded, expected = stepper.save_state(), stepper.guarded, steps(stepper)
    for restored, saved in ((stepper, state), (stepper, state), (other, pickle.loads(pickle.dumps(state)))):
        steps(restored, 9, scale=20)
        restored.restore_state(saved)
        assert restored.guarded == guarded
        assert steps(restored) == expected


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda stepper: pickle.loads(pickle.dumps(stepper))])
def test_a_copy_goes_on_by_itself(duplicate):
    stepper = Stepper(random_model(0), {"p": 0.2})
    steps(stepper, 5)
    twin = duplicate(stepper)
    assert steps(twin) == steps(stepper)


def test_the_state_of_another_model_is_refused():
    with pytest.raises(InputError, match="no state of the stepper's model"):
        Stepper(random_model(0)).restore_state(Stepper(random_model(1)).save_state())


@pytest.mark.parametrize(
    ("inputs", "words"), [({"u": 1.0}, "lacks v"), ({"u": 1.0, "v": np.nan}, "v is nan"), ({"u": [1], "v": 1}, "one")]
)
def test_a_refused_step_is_not_taken(inputs, words):
    stepper, twin = (Stepper(random_model(0), {"p": 1}) for _ in range(2))
    assert steps(stepper, 5) == steps(twin, 5)
    with pytest.raises(InputError, match=words):
        stepper.step(inputs)
    assert steps(stepper) == steps(twin)
