"""Text in a CSV file that a spreadsheet must not take for a formula."""

import re

_FORMULA = re.compile(r"'*(\s*[-=+@]|[\t\r])")


def for_spreadsheet(text: str) -> str:
    """The text, behind an apostrophe if it starts like a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def from_spreadsheet(cell: str) -> str:
    """The text that ``for_spreadsheet`` was given."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
