"""Tables for LaTeX. They need the package booktabs, and no other."""

import re
import textwrap
import unicodedata

from d2dcache.report.provenance import provenance_lines
from d2dcache.report.tables import MISSING, CaptionedTable, paper_tables
from d2dcache.support.printing import Summarised
from d2dcache.support.text import printable

_ONE_COLUMN = 56  # About the most characters in a row that fits a journal's column.
_ESCAPES = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r'\texttt{"}',
    # At the start of a row, these would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "–": "--",
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"


def latex_of(done: Summarised) -> str:
    """Return a result's tables, under comments that say what made them."""
    lines = [*provenance_lines(done._provenance), r"It needs \usepackage{booktabs}."]
    comments = [f"% {part}" for line in lines for part in _wrapped(line)]
    return "\n".join([*comments, *map(_table, paper_tables(done))]) + "\n"


def _wrapped(line: str) -> list[str]:
    return textwrap.wrap(line, 98, subsequent_indent="  ", break_on_hyphens=False)


def escaped(text: str) -> str:
    """Return LaTeX that prints the text as it is."""
    # Two hyphens, or two apostrophes, would print as one mark.
    pieces = re.split(r"(?<=-)(?=-)|(?<=')(?=')", printable(text))
    return "{}".join("".join(map(_escaped_letter, piece)) for piece in pieces)


def _escaped_letter(letter: str) -> str:
    if letter not in _GREEK:
        return _ESCAPES.get(letter, letter)
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{name.title() if letter.isupper() else name}$"


def _figure(text: str) -> str:
    if text == MISSING:
        return "--"
    return f"$-${escaped(text[1:])}" if text.startswith("-") else escaped(text)


def _table(table: CaptionedTable) -> str:
    header, *body = table.rows
    labels = table.labels
    width = sum(max(map(len, column)) + 2 for column in zip(*table.rows, strict=True))
    float_kind = "table" if width <= _ONE_COLUMN else "table*"
    lines = [
        f"\\begin{{{float_kind}}}",
        r"  \centering\footnotesize",
        f"  \\caption{{{escaped(table.caption)}}}",
        r"  \smallskip",
        f"  \\begin{{tabular}}{{{'l' * labels}{'r' * (len(header) - labels)}}}",
        r"    \toprule",
        _row(list(map(escaped, header))),
        r"    \midrule",
        *(_row([*map(escaped, row[:labels]), *map(_figure, row[labels:])]) for row in body),
        r"    \bottomrule",
        r"  \end{tabular}",
        f"\\end{{{float_kind}}}",
    ]
    return "\n".join(lines)


def _row(cells: list[str]) -> str:
    return f"    {' & '.join(cells)} \\\\"
