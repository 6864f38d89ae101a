"""Rows as a table to read, or as CSV. They are printed as they come, and text stays text."""

import csv
import io
import sys
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import click

from ._report import printable

# What a spreadsheet takes for the start of a formula.
FORMULA_STARTS = tuple("=+-@")

Cell = str | float | int | None


@dataclass(frozen=True)
class Column:
    """One with no `width` is only in the CSV. `shown` is the format of its numbers in the table."""

    title: str
    width: int | None = None
    shown: str = ""


class Table:
    """Prints its heading before the first row."""

    def __init__(self, columns: Sequence[Column], *, as_csv: bool) -> None:
        self._columns, self._as_csv = columns, as_csv
        self._is_begun = False

    def begin(self) -> None:
        """Print the heading, unless that is done."""
        if not self._is_begun:
            self._is_begun = True
            self.add(*(column.title for column in self._columns))

    def add(self, *cells: Cell) -> None:
        """Print a row."""
        self.begin()
        # Naming the stream lets a progress bar, which stands in for it, keep below the rows.
        click.echo(self._csv(cells) if self._as_csv else self._aligned(cells), file=sys.stdout)

    def _aligned(self, cells: Sequence[Cell]) -> str:
        texts = [
            _text(cell, column.shown).ljust(column.width)
            for cell, column in zip(cells, self._columns, strict=True)
            if column.width is not None
        ]
        return "  ".join(texts).rstrip()

    def _csv(self, cells: Sequence[Cell]) -> str:
        line = io.StringIO()
        writer = csv.writer(line, quoting=csv.QUOTE_NONNUMERIC, lineterminator="")
        writer.writerow(_inert(cell) if isinstance(cell, str) else cell for cell in cells)
        return line.getvalue()


def _text(cell: Cell, shown: str) -> str:
    return printable(cell) if isinstance(cell, str) else "" if cell is None else f"{cell:{shown}}"


def _inert(text: str) -> str:
    """An apostrophe marks text. Where a semicolon parts the cells, one may begin after each."""

    def marked(part: str) -> str:
        start = unicodedata.normalize("NFKC", part).lstrip(' "')
        return f"'{part}" if start.startswith(FORMULA_STARTS) else part

    return ";".join(map(marked, printable(text).split(";")))
