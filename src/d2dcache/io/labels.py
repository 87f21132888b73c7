"""Labels in written tables: harmless in a spreadsheet or terminal, and unchanged when read back.

A label that could be taken for a formula, a comment or an escape code is written after an
apostrophe, with backslashes and control characters escaped.
"""

import re

from d2dcache.model.text import printable

_RISKY = re.compile(r"'*(?:[=+\-@#%\s＝＋－＠]|//)|'.*\\|.*\s\Z", re.DOTALL)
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
