from dataclasses import replace

import h5py
import numpy as np
import pytest

from fnarx_cli.data.write import write_design
from fnarx_cli.errors import InputError
from fnarx_cli.model.file import load_model, model_digest, save_model
from fnarx_cli.model.forecast import forecast
from tests.plain import random_design, random_learned_model, random_model

MODEL = replace(random_model(0, guarded=True), calibration={"y": np.ones((3, 2))}, record={"note": "ü" * 70_000})


@pytest.fixture
def path(tmp_path):
    save_model(MODEL, tmp_path / "model.h5")
    return tmp_path / "model.h5"


def test_a_saved_and_loaded_model_forecasts_the_same_bits(path):
    loaded, design = load_model(path), random_design(0, [300, 300])
    np.testing.assert_array_equal(forecast(loaded, design)["z"], forecast(MODEL, design)["z"])
    assert loaded.record == MODEL.record
    assert model_digest(loaded) == model_digest(MODEL)


def test_an_ensemble_with_learned_channels_is_format_3_and_forecasts_the_same_bits(path):
    model, design = random_learned_model(0, guarded=True, members=3), random_design(0, [300, 300])
    save_model(model, path)
    with h5py.File(path) as file:
        assert file.attrs["fnarx_model_format"] == 3
    np.testing.assert_array_equal(forecast(load_model(path), design)["z"], forecast(model, design)["z"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": (-1.0, 0.1, 0.1)}, "no sound spring"),
        ({"links": (("x", 0), ("up", 1))}, "wrong number of links"),
        ({"links": (("x", 0), ("up", 1), ("w", 1))}, "unknown channel"),
        ({"links": (("x", 0), ("up", 1), ("spring", 0))}, "need each other"),
        ({"name": "u"}, "name of another channel"),
        ({"role": "number"}, "no function of the parameters"),
    ],
)
def test_a_learned_channel_is_checked_before_a_kernel_sees_it(path, change, message):
    model = random_learned_model(0)
    learned = tuple(replace(c, **change) if c.name == "spring" else c for c in model.learned)
    save_model(replace(model, learned=learned), path)
    with pytest.raises(InputError, match=message):
        load_model(path)


def test_a_cut_off_or_corrupted_file_is_refused_or_unharmed(path):
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for attempt in range(40):
        damaged = np.frombuffer(whole, dtype=np.uint8).copy()
        damaged[rng.integers(len(whole), size=4)] ^= 0xFF
        path.write_bytes(damaged[: rng.integers(len(whole))] if attempt % 4 == 0 else damaged)
        try:
            loaded = load_model(path)
        except InputError as error:
            refused += path.name in str(error)
        else:
            assert (model_digest(loaded), loaded.record) == (model_digest(MODEL), MODEL.record)
    assert refused >= 20


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda e: replace(e, terms=e.terms + 10_000), "names a feature that is not there"),
        (lambda e: replace(e, terms=e.terms * 0 - 1), "names a feature that is not there"),
        (lambda e: replace(e, coefficients=e.coefficients[1:]), "no coefficient for each term"),
        (lambda e: replace(e, coefficients=e.coefficients * np.nan), "not finite"),
        (lambda e: replace(e, guard=replace(e.guard, features=e.guard.features[1:])), "guard is bad"),
        (lambda e: replace(e, windows=(replace(e.windows[0], channel="w"), *e.windows[1:])), "unknown channel"),
        (lambda e: replace(e, windows=tuple(replace(w, delay=0) for w in e.windows)), "need each other"),
    ],
)
def test_a_model_with_a_true_digest_is_still_checked_before_a_kernel_sees_it(tmp_path, change, message):
    save_model(replace(MODEL, equations=(change(MODEL.equations[0]), MODEL.equations[1])), tmp_path / "bad.h5")
    with pytest.raises(InputError, match=rf"bad\.h5.*{message}"):
        load_model(tmp_path / "bad.h5")


def test_a_huge_declared_array_is_refused_before_it_is_read(path):
    with h5py.File(path, "a") as file:
        del file["equations/0/coefficients"]
        file.create_dataset("equations/0/coefficients", (2 * 10**8,), "f8", chunks=(1000,))
    with pytest.raises(InputError, match="coefficients"):
        load_model(path)


def test_a_newer_format_and_a_design_are_told_apart(path):
    with h5py.File(path, "a") as file:
        file.attrs["fnarx_model_format"] = 4
    with pytest.raises(InputError, match="Upgrade fnarx"):
        load_model(path)
    write_design(random_design(0, [9]), path)
    with pytest.raises(InputError, match="is a design, not a model"):
        load_model(path)
