"""Programs and files that were made for each release keep working."""

import inspect
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import typer

import fnarx_cli
from fnarx_cli.cli.main import app

RELEASES = {"44d6bd2": Path(__file__).parent, "5f7ff29": Path(__file__).parent / "5f7ff29"}
CHECKED = "exceedance model.h5 motions.h5 --limit drift1=10mm --limit drift2=0.01 --runs motions.h5 --json --draw"
second_release = pytest.mark.parametrize("release", ["5f7ff29"], indirect=True)


@pytest.fixture(autouse=True, params=RELEASES)
def release(request, tmp_path, monkeypatch):
    """Works in a copy of the release's folder."""
    monkeypatch.chdir(shutil.copytree(RELEASES[request.param], tmp_path / "released"))
    return request.param


def arguments(name, function):
    """Each argument's name, its place if it may be given by place, and its default."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        yield f"argument {name}({argument.name})"
        if argument.kind == argument.POSITIONAL_OR_KEYWORD:
            yield f"argument {name}({argument.name}) is number {place}"
        if isinstance(argument.default, str | int | float | None):
            yield f"argument {name}({argument.name}={argument.default!r})"


def python_names():
    for name in fnarx_cli.__all__:
        yield f"name {name}"
        if inspect.isfunction(found := getattr(fnarx_cli, name)) or name in ("FilterBank", "Stepper"):
            yield from arguments(name, found)
        if inspect.isclass(found):
            for member in {*vars(found), *inspect.get_annotations(found)}:
                if not member.startswith(("_", "model_")):
                    yield f"attribute {name}.{member}"
                    if inspect.isroutine(method := getattr(found, member, None)) and callable(method):
                        yield from arguments(f"{name}.{member}", method)


def json_leaves(value, path):
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from json_leaves(inner, f"{path}.{key}")
    else:
        yield path, value


def json_keys(value, path):
    yield path
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from json_keys(inner, f"{path}.{key}")
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        yield from json_keys(value[0], f"{path}[]")


def schema_keys(schema, definitions, path):
    schema = definitions[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema
    for choice in schema.get("anyOf", ()):
        yield from schema_keys(choice, definitions, path)
    yield from (f"key {path}: {word}" for word in schema.get("enum", ()))
    for key, inner in schema.get("properties", {}).items():
        yield f"key {path}.{key}"
        yield from schema_keys(inner, definitions, f"{path}.{key}")


def interface(output_of):
    """A line for each thing that a user's program may depend on. ``output_of`` runs a command."""
    yield from python_names()
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        yield from (f"flag {name} {flag}" for option in command.params for flag in option.opts if flag[0] == "-")
    schema = json.loads(output_of("schema"))
    yield from schema_keys(schema, schema["$defs"], "config")
    fitted = output_of("fit", "fit.yaml", "--json", "--no-report")
    scored = output_of("evaluate", "model.h5", "design.h5", "--json", "--interval", "0.8", "--errors", "errors.csv")
    yield from json_keys(json.loads(fitted), "json fit")
    yield from json_keys(json.loads(scored), "json evaluate")
    summary = output_of("forecast", "model.h5", "design.h5", "--summary", "--interval", "0.8")
    tables = {"summary": summary, "errors": Path("errors.csv").read_text()}
    if Path("draw.h5").exists():
        yield from json_keys(json.loads(output_of(*CHECKED.split(), "draw.h5", "--by", "peak")), "json exceedance")
        options = "--summary", "--interval", "0.8", "--scale", "1,2", "--fatigue", "4"
        tables["scaled summary"] = output_of("forecast", "model.h5", "design.h5", *options)
    for table, text in tables.items():
        yield from (f"column {table} {place}: {name}" for place, name in enumerate(text.split()[0].split(",")))


def arrays(path):
    with h5py.File(path) as file:
        file.visit((names := []).append)
        return {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}


def test_nothing_of_the_released_interface_is_gone(fnarx):
    today = set(interface(lambda *words: fnarx(*words).out))
    assert [line for line in Path("interface.txt").read_text().splitlines() if line not in today] == []


@pytest.mark.parametrize("command", ["forecast model.h5 design.h5 --interval 0.8", "merge shard-1.h5 shard-0.h5"])
def test_the_released_model_and_shards_give_the_released_forecast(fnarx, release, command):
    fatigue = ["--fatigue", 4] * (release != "44d6bd2" and command.startswith("forecast"))
    fnarx(*command.split(), *fatigue, "-o", "now.h5")
    now = arrays("now.h5")
    for name, kept in arrays("forecast.h5").items():
        np.testing.assert_allclose(now[name], kept, rtol=1e-9, atol=1e-14, err_msg=name)


def test_the_released_files_open_whole(fnarx):
    design, forecast = fnarx_cli.read_design("design.h5"), fnarx_cli.read_forecast("forecast.h5")
    assert (design.dt, design.units["acc"], forecast.init) == (0.05, "m/s^2", "rest")
    assert np.array_equal(design.read("drift3", 5), arrays("design.h5")["outputs/drift3"][5])
    assert np.array_equal(forecast.intervals[1], arrays("forecast.h5")["summary/peak_high"])
    of_model = fnarx_cli.evaluate(fnarx_cli.load_model("model.h5"), design, init="rest")
    assert of_model.trained_on == 6
    assert fnarx_cli.evaluate(forecast, design).nmse == pytest.approx(of_model.nmse)
    assert "cannot be read" not in fnarx("inspect", "model.h5").out


@second_release
@pytest.mark.parametrize(("draw", "start"), [("draw.h5", ""), ("draw", ""), ("warm.h5", "--init data --warmup 40")])
def test_a_released_draw_gives_the_released_answer(fnarx, release, draw, start):
    assert fnarx_cli.load_model("model.h5").learned
    now = dict(json_leaves(json.loads(fnarx(*CHECKED.split(), draw, *start.split()).out), ""))
    kept = dict(json_leaves(json.loads(Path(draw).with_suffix(".answer.json").read_text()), ""))
    assert {key: now[key] for key in kept} == pytest.approx(kept)
