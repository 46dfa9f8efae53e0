"""Writes tables of results as CSV, Markdown or LaTeX. Users' names stay text in each."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

from factory.basics.errors import UsageError
from factory.basics.text import for_spreadsheet, printable, storable
from factory.storage import Location

_IN_LATEX = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "`": r"\textasciigrave{}",
}
_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage[landscape, margin=15mm]{geometry}
\usepackage{longtable}
% pdfLaTeX stops at a letter that it does not know, so such a letter is shown by its number.
\newcommand{\ifunknown}[2]{\ifdefined\DeclareUnicodeCharacter
  \ifcsname u8:\detokenize{#1}\endcsname\else\DeclareUnicodeCharacter{#2}{[U+#2]}\fi\fi}
"""


class Cell(NamedTuple):
    text: str  # a number or a symbol of our own, which needs no escaping
    is_best: bool = False


class Row(NamedTuple):
    criterion: str
    method: str
    cells: list[Cell]


class Table(NamedTuple):
    subset: str
    caption: str
    columns: list[str]  # the same in all the tables of one file
    rows: list[Row]


Writer = Callable[[Sequence[Table]], str]


def writer_for(file: Location) -> Writer:
    writers = {"csv": _as_csv, "md": _as_markdown, "tex": _as_latex}
    suffix = file.name.rpartition(".")[2].casefold()
    if suffix not in writers:
        raise UsageError(f"{file}: the tables' file must end in .csv, .md or .tex")
    return writers[suffix]


def _as_csv(tables: Sequence[Table]) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream)
    writer.writerow(["subset", "criterion", "method", *map(for_spreadsheet, tables[0].columns)])
    for table in tables:
        for criterion, method, cells in table.rows:
            names = map(for_spreadsheet, (table.subset, criterion, method))
            writer.writerow([*names, *(cell.text for cell in cells)])
    return storable(stream.getvalue())


def _as_markdown(tables: Sequence[Table]) -> str:
    lines = []
    for table in tables:
        rows = [
            ["Criterion", "Method", *map(_in_markdown, table.columns)],
            ["---", "---", *["--:"] * len(table.columns)],
        ]
        for criterion, method, cells in table.rows:
            figures = (f"**{text}**" if is_best else text for text, is_best in cells)
            rows.append([criterion, _in_markdown(method), *figures])
        lines += [
            f"{_in_markdown(table.caption)}.",
            "",
            *(f"| {' | '.join(r)} |" for r in rows),
            "",
        ]
    return "\n".join(lines)


def _in_markdown(text: str) -> str:
    """An underscore within a word means nothing, and GitHub makes links of bare addresses."""
    special = r"[\\`*\[\]<>|&~$@]|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\."
    return re.sub(special, r"\\\g<0>", printable(text))


def _as_latex(tables: Sequence[Table]) -> str:
    """A whole document, so that it compiles as it is."""
    lines = []
    for table in tables:
        lines += [
            rf"\begin{{longtable}}{{ll{'r' * len(table.columns)}}}",
            rf"\caption{{{_in_latex(table.caption)}.}} \\ \hline",
            _latex_row("Criterion", "Method", *map(_in_latex, table.columns)) + r" \hline",
        ]
        for _, rows in groupby(table.rows, lambda row: row.criterion):
            for criterion, method, cells in rows:
                lines.append(_latex_row(criterion, _in_latex(method), *map(_latex_figure, cells)))
            lines.append(r"\hline")
        lines += [r"\end{longtable}", ""]
    body = "\n".join(lines)
    letters = sorted(letter for letter in set(body) if not letter.isascii())
    declared = "".join(f"\\ifunknown{{{letter}}}{{{ord(letter):04X}}}\n" for letter in letters)
    return f"{_PREAMBLE}{declared}\\begin{{document}}\n\n{body}\n\\end{{document}}\n"


def _latex_row(*cells: str) -> str:
    return " & ".join(cells) + r" \\"


def _latex_figure(cell: Cell) -> str:
    text = re.sub(r"^-(?=\d)", "$-$", cell.text)
    return rf"\textbf{{{text}}}" if cell.is_best else text


def _in_latex(text: str) -> str:
    escaped = printable(text).translate(str.maketrans(_IN_LATEX))
    return re.sub(r"([-,'<>])(?=\1)", r"\1\\/", escaped)  # these pairs would fuse into one sign
