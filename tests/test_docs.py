"""The manual's examples run, and it leaves out no key, command, option or public name."""

import re
import shlex
import shutil
from pathlib import Path
from typing import get_args

import pytest
import typer
from pydantic import BaseModel

import fnarx_cli
from fnarx_cli.cli.main import app
from fnarx_cli.config.cluster import load_cluster_config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = typer.main.get_command(app).commands


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(text, language=r"\w*"):
    fenced = re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return [code for own, code in fenced if re.fullmatch(language, own)]


def options_of(command):
    return {name for parameter in command.params for name in parameter.opts if name.startswith("-")}


def keys_of(section):
    for name, field in section.model_fields.items():
        kinds = [kind for kind in get_args(field.annotation) or [field.annotation] if kind is not type(None)]
        if len(kinds) == 1 and isinstance(kinds[0], type) and issubclass(kinds[0], BaseModel):
            yield from (f"{name}.{key}" for key in keys_of(kinds[0]))
        else:
            yield name


@pytest.mark.parametrize(("pages", "traces"), [(["commands.md", "clusters.md"], 6), (["../README.md"], 10)])
@pytest.mark.usefixtures("brief_search")
def test_the_shell_examples_run(fnarx, tmp_path, monkeypatch, pages, traces):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "sample_data", "sample_data")
    for line in "".join(blocks("".join(map(page, pages)), "sh")).splitlines():
        command, _, target = line.partition(" > ")
        words = [match for word in shlex.split(command)[1:] for match in (Path().glob(word) if "*" in word else [word])]
        out = fnarx(*words).out
        if target:
            Path(target).write_text(out)
    assert len(Path("peaks.csv").read_text().splitlines()) == 1 + traces


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("".join(blocks(page("python-api.md"), "python")), {})
    assert Path("test.forecast.h5").exists()


def test_the_cluster_settings_are_valid(tmp_path):
    (tmp_path / "cluster.yaml").write_text(*blocks(page("clusters.md"), "yaml"))
    assert load_cluster_config(tmp_path / "cluster.yaml").tls.key == str(tmp_path / "tls" / "own.key")


def test_every_example_uses_commands_and_options_that_exist():
    examples = [code for path in PAGES for code in blocks(path.read_text(encoding="utf-8"), "|sh|bash|console")]
    examples += [command.help.partition("Example:")[2] for command in COMMANDS.values()]
    examples += [path.read_text() for path in (ROOT / "examples").glob("*.sbatch")]
    for name, rest in re.findall(r"(?:^|[|$] |exec ) *fnarx ([a-z]+)([^|#\n]*)", "\n".join(examples), re.MULTILINE):
        assert set(re.findall(r"(?<= )--?[a-z][\w-]*", rest)) <= options_of(COMMANDS[name]) | {"--help"}, (name, rest)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_an_example_and_a_section_with_its_options(name):
    assert f"fnarx {name}" in COMMANDS[name].help.partition("Example:")[2]
    sections = {part.partition("\n")[0]: part for part in page("commands.md").split("\n## ")}
    shared = [line for line in sections["What all commands share"].splitlines() if f"`{name}`" in line]
    named = re.findall(r"`(--?[\w-]+)", "".join([sections[f"`fnarx {name}`"], *shared]))
    assert options_of(COMMANDS[name]) - set(named) == set()


def test_every_configuration_key_is_documented():
    text = "".join(path.read_text(encoding="utf-8") for path in PAGES)
    # The reading options have a table of their own, by the names that --read takes.
    text += re.sub(
        r"`(\w+)`", r"`data.read.\1`", page("data.md").partition("## Reading options")[2].partition("\n## ")[0]
    )
    assert [key for key in keys_of(fnarx_cli.Config) if not re.search(rf"`{re.escape(key)}[`:]", text)] == []


def test_every_public_name_is_documented():
    assert [name for name in fnarx_cli.__all__ if not re.search(rf"`{name}[`(]", page("python-api.md"))] == []


def test_every_link_leads_somewhere():
    links = [(path, link) for path in PAGES for link in re.findall(r"\]\(([^)#:]+)[)#]", path.read_text("utf-8"))]
    assert [(path.name, link) for path, link in links if not (path.parent / link).exists()] == []


def test_the_assessment_shows_the_example_s_configuration():
    path = ROOT / "examples" / "assessment" / "frame.yaml"
    assert blocks(page("assessment.md"), "yaml") == [path.read_text()]
    assert fnarx_cli.load_config(path).data.collapse


def test_the_configuration_examples_are_valid(tmp_path):
    examples = blocks(page("configuration.md"), "yaml")
    assert len(examples) >= 3
    for example in examples:
        (tmp_path / "example.yaml").write_text(example)
        assert fnarx_cli.load_config(tmp_path / "example.yaml").data.train
