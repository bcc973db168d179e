"""Names with a star, such as ``drift*``, in an expression where a star may also multiply."""

import re
from collections.abc import Collection, Sequence

from fnarx_cli.errors import listing

_TOKEN = re.compile(r"""(?P<text>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")|(?P<number>[\d.]+(?:[eE][-+]?\d+)?)|\S""")
_NAME = re.compile(r"(?!\d)[\w*]+")
_PRODUCT = re.compile(r"""\*\*?(-|\s*[\w.('"])""")


def with_quoted_names(text: str, known: Collection[str]) -> str:
    """The expression with every name and pattern in quotes, so that Python's parser takes it.

    A star multiplies if a known name or a number is before it, and an operand after. Any other star is a wildcard.
    """
    parts, at, expects_operand = [], 0, True
    while token := _TOKEN.search(text, at):
        part, at = token[0], token.end()
        if expects_operand and (name := _NAME.match(text, token.start())):
            head = name[0].partition("*")[0]
            word = head if head in known and _PRODUCT.match(text, token.start() + len(head)) else name[0]
            at = token.start() + len(word)
            is_function = "*" not in word and text[at:].lstrip().startswith("(")
            part, expects_operand = (word.replace("del", "del_") if is_function else repr(word)), False
        elif text.startswith("**", token.start()):
            part, at, expects_operand = "**", at + 1, True
        else:
            expects_operand = not (token["text"] or token["number"] or part == ")")
        parts.append(part)
    return " ".join(parts)


def matches(patterns: Sequence[str], names: Collection[str]) -> dict[str, dict[str, str]]:
    """For each text that the stars stand for, the name that each pattern then means.

    Several patterns go in step: ``ux*`` and ``uy*`` give ux1 with uy1, and ux2 with uy2.
    """
    found = {pattern: _matched(pattern, names) for pattern in patterns}
    first, *others = patterns
    for other in others:
        if found[other].keys() != found[first].keys():
            raise ValueError(
                f"{first} matches {listing(found[first].values(), 4)}, but {other} matches "
                f"{listing(found[other].values(), 4)}. Patterns in one expression must pair up: name the outputs."
            )
    return {star: {pattern: found[pattern][star] for pattern in patterns} for star in found[first]}


def _matched(pattern: str, names: Collection[str]) -> dict[str, str]:
    if "**" in pattern or pattern.count("*") > 3:
        raise ValueError(f"{pattern} has too many stars. Put spaces around one that multiplies, as in drift* * 2.")
    expression = re.compile("(.*)".join(map(re.escape, pattern.split("*"))), re.IGNORECASE)
    found = {"-".join(match.groups()): name for name in names if (match := expression.fullmatch(name))}
    if not found:
        raise ValueError(f"{pattern} matches no output. Use one of: {listing(names, 40)}.")
    return found
