"""A page of sentences, tables and figures, as one HTML file that needs nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from fnarx_cli.files import atomic_path
from fnarx_cli.report.html.drawing import FigureGroup, image_address


@dataclass(frozen=True)
class Table:
    caption: str
    rows: Sequence[Sequence[str]]  # the first is the heading
    text_columns: int = 1  # the leading columns, which are set flush left
    marked: Sequence[int] = ()  # the rows that stand out, counted from the first below the heading


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    tables: Sequence[Table] = ()
    figure_groups: Sequence[FigureGroup] = ()
    listing: str = ""


@dataclass(frozen=True)
class Page:
    kind: str
    title: str
    summary: Sequence[str]
    worries: Sequence[str]
    sections: Sequence[Section]

    @property
    def figure_groups(self) -> list[FigureGroup]:
        return [group for section in self.sections for group in section.figure_groups]

    def write(self, path: str | Path) -> None:
        templates = Environment(
            loader=PackageLoader(__package__, "templates"),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        text = templates.get_template("page.html").render(
            page=self, date=f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}", image_address=image_address
        )
        with atomic_path(path) as temporary:
            temporary.write_text(text, encoding="utf-8", errors="replace")
