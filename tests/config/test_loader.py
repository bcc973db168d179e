from typing import Literal

import pytest

from fnarx_cli.config.data import DataConfig
from fnarx_cli.config.loader import apply_overrides, dump_yaml, load_yaml, validate
from fnarx_cli.config.section import Section
from fnarx_cli.errors import InputError


class Window(Section):
    memory: float | list[float] = 1.0
    transform: Literal["pca", "lags"] = "pca"


class Example(Section):
    data: DataConfig = DataConfig()
    window: Window = Window()
    channels: dict[str, Window] | None = None


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "fit.yaml").write_bytes(text.encode(encoding))
        return load_yaml(tmp_path / "fit.yaml")

    return load


def test_values_mean_what_they_look_like(load):
    found = load("a: [1e-3, no, on, 010, 1:30, 2024-01-01, 100_000, 1_2, true, ~, '5']")
    assert found == {"a": [0.001, "no", "on", "010", "1:30", "2024-01-01", 100000, "1_2", True, None, "5"]}


def test_what_is_dumped_loads_back(load):
    mapping = {"a": ["1e-3", "no", "010", "", 1e-8, None, "é: x"], "b": {"c": [{"d": 1}]}}
    assert load(dump_yaml(mapping)) == mapping


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_usual_encoding_is_read(load, encoding):
    assert load("train: données.h5\r\n", encoding) == {"train": "données.h5"}


def test_an_override_of_an_alias_leaves_its_anchor_alone(load):
    raw = apply_overrides(load("a: &x {m: 1, n: 2}\nb: *x\nc: {<<: *x, n: 3}"), ["b.m=5"])
    assert raw == {"a": {"m": 1, "n": 2}, "b": {"m": 5, "n": 2}, "c": {"m": 1, "n": 3}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: the key a is repeated"),
        ("a:\n\tb: 1", "(?s)line 2.*tabs"),
        ("train: *.csv", "in quotes"),
        ("a: [1, 2", "line 1"),
        ("a: !!python/name:os.getcwd", "not allowed"),
        ("a: " + "[" * 5000, "nested more than"),
        ("a: &x [*x]", "levels"),
        ("a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)), "values"),
        ("#" * 2_000_000, "too large"),
        ("# nothing", "is empty"),
        ("time,u\n0,1", "no configuration"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_with_its_cause(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_overrides_set_nested_keys_to_yaml_values_or_plain_text():
    raw = {"a": {"b": 1}}
    found = apply_overrides(raw, ["a.c=[1, 2e-3]", "d.e=,", "f=*.csv", "g=x=y #1", "h=null", "i=%H:%M"])
    assert found == {
        "a": {"b": 1, "c": [1, 0.002]},
        "d": {"e": ","},
        "f": "*.csv",
        "g": "x=y #1",
        "h": None,
        "i": "%H:%M",
    }
    assert raw == {"a": {"b": 1}}
    for override in ("a", "a.b.c=1", "a=[1"):
        with pytest.raises(InputError, match="The setting"):
            apply_overrides(raw, [override])


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        ({"windw": {}}, "windw is not a known key. Did you mean window?"),
        ({"channels": {"u": {"memroy": 1}}}, "channels.u.memroy is not a known key. Did you mean memory?"),
        ({"data": {"read": {"decimals": ","}}}, "data.read.decimals is not a known key. Did you mean decimal?"),
        ({"memory": 1}, "memory is not a known key. Did you mean window.memory? Check its indentation."),
        ({"window": {"zzz": 1}}, "window.zzz is not a known key. The keys here are: memory, transform."),
        ({"window": {"memory": "1,5"}}, "window.memory is 1,5, but it should be a number, such as 1.5."),
        ({"window": {"memory": [1, "x"]}}, "window.memory[1] is x, but it should be a number, such as 1.5."),
        (
            {"window": {"transform": "lag"}},
            "window.transform is lag, but it should be 'pca' or 'lags'. Did you mean lags?",
        ),
        ({"data": {"dt": -1}}, "data.dt is -1, but it should be greater than 0."),
        ({"data": {"train": {"inputs": "a"}}}, "data.train.outputs is missing. Add it."),
    ],
)
def test_a_wrong_key_or_value_gets_one_line(raw, message):
    with pytest.raises(InputError) as error:
        validate(Example, raw, "fit.yaml")
    assert str(error.value) == f"fit.yaml: {message}"


def test_a_heading_without_keys_means_the_defaults(load):
    assert validate(Example, load("window:\n#  memory: 2\n"), "fit.yaml") == Example()


def test_a_setting_may_name_a_channel_with_dots_as_modelica_does():
    settings = ["data.read.units.mass.s=mm", "data.read.channels.x=mass.s", "features.channels.push.f.memory=2"]
    assert apply_overrides({}, settings) == {
        "data": {"read": {"units": {"mass.s": "mm"}, "channels": {"x": "mass.s"}}},
        "features": {"channels": {"push.f": {"memory": 2}}},
    }
