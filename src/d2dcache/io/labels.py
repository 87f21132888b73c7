"""Labels in tables: harmless in a spreadsheet or terminal, and unchanged when read back.

A label that could be taken for a formula, a comment or an escape code is written after an
apostrophe, with backslashes and control characters escaped.
"""

import re
from collections.abc import Sequence

import polars as pl

from d2dcache.support.text import printable

_RISKY = re.compile(r"'*(?:[=+\-@#%\s＝＋－＠]|//|```)|'.*\\|.*\s\Z", re.DOTALL)
# What logs and spreadsheets write for a value that they do not have.
MISSING = (
    r"(?i)[(\[<]?(?:nan|n/?a|null|none|unknown|anonymous|-?inf|-+|\?|\\n|#n/a|#[a-z/0]+[!?]"
    r"|0\.0\.0\.0|(?:00[-:.]?){5}00)[)\]>]?"
)
_ESCAPE = re.compile(r"\\(?:x[0-9a-f]{2}|u[0-9a-f]{4}|[nrt\\])")


def protect(label: str) -> str:
    """Return the label as it is written in a table."""
    if re.fullmatch(r"-\d+", label) or (not _RISKY.match(label) and printable(label) == label):
        return label
    text = "'" + printable(label.replace("\\", "\\\\"))
    return text[:-1] + f"\\u{ord(text[-1]):04x}" if text[-1].isspace() else text


def restore(cell: str) -> str:
    """Return the label that a cell stands for. Only what `protect` would write is decoded."""
    cell = cell.strip()
    if not cell.startswith("'"):
        return cell
    label = _ESCAPE.sub(lambda match: match[0].encode().decode("unicode_escape"), cell[1:])
    return label if protect(label) == cell else cell


def doubts(labels: Sequence[str]) -> str:
    """Return in words any sign that these labels are not what their author meant, or ""."""
    texts = pl.Series(labels, dtype=pl.String)
    missing = texts.filter(texts.str.contains(f"^{MISSING}$"))
    if len(missing):
        return f"{missing[0]!r} is taken as a label, though it looks like a missing value"
    plain = texts.str.normalize("NFKC").str.to_lowercase()
    plain = plain.str.strip_suffix(".0").str.strip_chars_end(".")
    recurs = ~plain.is_first_distinct()
    if not recurs.any():
        return ""
    shared = plain.filter(recurs)[0]
    one, other, *_ = sorted(texts.filter(plain == shared), key=lambda text: text != shared)
    return f"{one!r} and {other!r} look alike, but are taken as different labels"
