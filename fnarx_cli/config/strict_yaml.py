"""YAML without its surprises: `1e-3` is a number, `no` and `1:30` are text, and a repeated key is an error."""

import re
from typing import Any, ClassVar

import yaml

from fnarx_cli.errors import InputError

MAX_DEPTH = 32
MAX_VALUES = 200_000  # with aliases expanded

_TAG = "tag:yaml.org,2002:"
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,30}|[1-9][0-9]{0,2}(_[0-9]{3}){1,9})",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+|\.(inf|Inf|INF|nan|NaN|NAN))",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        None: [(_TAG + kind, re.compile(f"(?:{pattern})$")) for kind, pattern in _SCALARS.items()]
    }

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._values = 0

    def compose_node(self, parent: yaml.Node | None, index: yaml.Node | int | None) -> yaml.Node:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise _refusal(f"values are nested more than {MAX_DEPTH} deep", self.get_mark())
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node

    def plain(self, node: yaml.Node, depth: int = 0) -> Any:
        """The node as dictionaries, lists and scalars, with a copy for each alias."""
        self._values += 1
        if depth > MAX_DEPTH or self._values > MAX_VALUES:
            raise _refusal(f"there are more than {MAX_VALUES:,} values or {MAX_DEPTH} levels", node.start_mark)
        if node.tag.removeprefix(_TAG) not in (*_SCALARS, "str", "seq", "map"):
            raise _refusal(f"the tag {node.tag} is not allowed", node.start_mark)
        if isinstance(node, yaml.SequenceNode):
            return [self.plain(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth + 1)
        try:
            return self.construct_object(node)
        except (ValueError, LookupError):
            raise _refusal(f"{node.value} does not suit its tag", node.start_mark) from None

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _refusal("a key is not a plain name", key.start_mark)
            if key.value in own:
                raise _refusal(f"the key {key.value} is repeated, and only one can count", key.start_mark)
            if key.tag != _TAG + "merge":
                own[key.value] = self.plain(value, depth)
                continue
            for base in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                if not isinstance(base, yaml.MappingNode):
                    raise _refusal("<< merges only mappings", key.start_mark)
                merged = self.plain(base, depth) | merged
        return merged | own


class _Dumper(yaml.SafeDumper):
    """Quotes what either this module or YAML 1.1 would not read as text."""

    yaml_implicit_resolvers = yaml.SafeDumper.yaml_implicit_resolvers | _Loader.yaml_implicit_resolvers

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_items(self, items: list[Any] | tuple[Any, ...]) -> yaml.Node:
        flat = not any(isinstance(item, dict) for item in items)
        return self.represent_sequence(_TAG + "seq", items, flow_style=flat)


_Dumper.add_representer(list, _Dumper.represent_items)
_Dumper.add_representer(tuple, _Dumper.represent_items)


def parse(text: str, source: str) -> Any:
    """The one YAML document in the text; None if it is empty."""
    try:
        loader = _Loader(text)
        node = loader.get_single_node()
        return None if node is None else loader.plain(node)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        begun = f" ({error.context}, from line {error.context_mark.line + 1})" if error.context_mark else ""
        remedy = _remedy(text.split("\n")[line], str(error.problem))
        raise InputError(f"{source}, line {line + 1}: {error.problem}{begun}.\n{remedy}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{source} is not YAML text: {str(error).splitlines()[0]}. Check the name.") from None


def dump(value: Any) -> str:
    """YAML that ``parse`` reads back as the same value."""
    return yaml.dump(value, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=120)


def _refusal(problem: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


def _remedy(line: str, problem: str) -> str:
    if "\t" in line:
        return "YAML does not allow tabs here. Use spaces."
    if "alias" in problem or re.search(r"[:\[,-]\s*\*\W", line):
        return "Put a pattern that starts with * in quotes."
    if "\\" in line and '"' in line:
        return "Write a path with forward slashes, or in single quotes."
    return f"Correct it there: {line.strip()[:80]}" if line.strip() else "Close the bracket or the quote."
