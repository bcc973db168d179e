import numpy as np
import pytest

from fnarx_cli.config.data import DataConfig
from fnarx_cli.data.design import Design
from fnarx_cli.data.read import read_design
from fnarx_cli.data.training import digest, load_training, load_validation
from fnarx_cli.data.write import write_design
from fnarx_cli.errors import InputError

U = np.arange(20.0).reshape(4, 5)
DESIGN = Design.from_arrays(1, {"u": U}, {"y": U}, ids=["a", "b", "c", "1"])


@pytest.mark.parametrize(
    ("keys", "ids"),
    [
        ({"traces": 2}, "ab"),
        ({"traces": ["C", 0]}, "ca"),
        ({"exclude": [1]}, "abc"),
        ({"traces": 3, "exclude": "b"}, "ac"),
    ],
)
def test_traces_are_chosen_by_count_id_or_number(keys, ids):
    assert load_training(DataConfig(**keys), DESIGN).ids == list(ids)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"traces": 5}, "has 4"), ({"exclude": ["z"]}, "no trace z"), ({"traces": 1, "exclude": ["a"]}, "leave no trace")],
)
def test_traces_that_are_not_there_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load_training(DataConfig(**keys), DESIGN)


def test_the_configuration_gives_a_table_its_roles_spelling_and_step(tmp_path):
    (tmp_path / "a.csv").write_text("t,ACC [g],spare,Drift\n0,1,0,2\n1,2,0,3\n")
    keys = {"inputs": ["acc", "vel"], "outputs": ["drift"], "derived": {"vel": "integrate(acc)"}, "dt": 0.5}
    data = DataConfig(train="a.csv", validation=["*.csv"], **keys).relative_to(tmp_path)
    assert data.files() == [tmp_path / "a.csv"] * 2
    for design in (load_training(data), load_validation(data)):
        assert (list(design.inputs), list(design.outputs), design.units) == (["acc", "spare"], ["drift"], {"acc": "g"})
        np.testing.assert_allclose(design.read("drift", 0), [2, 2.5, 3])
    with pytest.raises(InputError, match=r"data\.outputs"):
        load_training(DataConfig(train=tmp_path / "a.csv"))


def test_an_output_is_refused_only_if_it_is_used_and_constant_over_all_traces():
    design = Design.from_arrays(1, {"u": U}, {"dead": U * 0, "late": U > 18})
    assert list(load_training(DataConfig(outputs=["late"]), design).outputs) == ["dead", "late"]
    with pytest.raises(InputError, match="dead is 0 throughout"):
        load_training(DataConfig(), design)


def test_the_digest_follows_the_values_and_not_their_file(tmp_path):
    write_design(DESIGN, tmp_path / "a.h5", np.float32)
    assert digest(read_design(tmp_path / "a.h5")) == digest(DESIGN)
    others = [(2, U), (1, U + (U == 19)), (1, U.reshape(2, 10))]
    assert len({digest(DESIGN), *(digest(Design.from_arrays(dt, {"u": u}, {"y": u})) for dt, u in others)}) == 4
