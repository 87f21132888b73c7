"""Numbers as people write them. A cell that cannot be parsed becomes NaN."""

import re
import unicodedata
from collections.abc import Mapping

import numpy as np
import polars as pl

from d2dcache.io.doubts import Remedy, each
from d2dcache.support.arrays import Floats

_QUANTITY = r"^(?<digits>[-+]?[\d.,' ]*\d[.,]?(?:[eE][-+]?\d+)?)\s*(?<unit>[A-Za-zμ]*)$"


class AmbiguousError(Exception):
    """The first of the marked cells can be read in two ways."""

    def __init__(self, marked: pl.Series, cause: str, remedies: list[Remedy]) -> None:
        self.row = marked.arg_max() or 0
        self.cause = cause
        self.remedies = remedies


def parse_numbers(
    cells: pl.Series, decimal: str | None, separator: str, units: Mapping[str, float]
) -> Floats:
    """Return the cells as numbers.

    Args:
        decimal: The decimal mark, if the user has said.
        separator: That of the file, which hints at the decimal mark.
        units: What may follow a number, and what it then means. The key "" scales bare numbers.
    """
    plain = cells.cast(pl.Float64, strict=False)
    is_text = cells.dtype == pl.String
    if is_text and separator == ";" and decimal is None:
        _check_points(cells.head(10_000))
    if not is_text or (plain.null_count() == cells.null_count() and decimal != ","):
        return np.asarray(plain.to_numpy() * units[""])

    parts = _in_ascii(cells).str.extract_groups(_QUANTITY).struct.unnest()
    digits = parts["digits"]
    spaced = _is_grouped(digits, "[ ']", "[.,]")
    digits = digits.str.replace_all("[ ']", "").zip_with(spaced, digits)
    digits = _with_point(digits, decimal or _decimal_mark(digits, separator))
    unit = parts["unit"].str.to_lowercase()
    scale = unit.replace_strict(dict(units), default=None, return_dtype=pl.Float64)
    return (digits.cast(pl.Float64, strict=False) * scale).to_numpy(writable=True)


def _in_ascii(cells: pl.Series) -> pl.Series:
    """Drop signs of currency, and spell wide digits and the true minus sign plainly."""
    text = cells.str.strip_chars().str.strip_chars("$€£¥% ")
    odd = text.filter(text.str.contains(r"[^ -~]")).unique()
    if odd.is_empty():
        return text
    return text.replace(odd, [unicodedata.normalize("NFKC", c).replace("−", "-") for c in odd])


def _is_grouped(digits: pl.Series, thousands: str, decimal: str) -> pl.Series:
    """Mark the cells whose digits come in threes. Both marks are patterns."""
    pattern = rf"^[-+]?[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+(?:{decimal}\d*)?$"
    return digits.str.contains(pattern).fill_null(False)


def _with_point(digits: pl.Series, decimal: str) -> pl.Series:
    thousands = "," if decimal == "." else "."
    grouped = _is_grouped(digits, re.escape(thousands), re.escape(decimal))
    digits = digits.str.replace_all(thousands, "", literal=True).zip_with(grouped, digits)
    return digits.str.replace(decimal, ".", literal=True)


def _check_points(cells: pl.Series) -> None:
    """Files with semicolons often come from where 1.500 is fifteen hundred."""
    grouped = cells.str.contains(r"^\s*[1-9]\d{0,2}\.\d{3}\s*$")
    if grouped.any() and (grouped | cells.str.contains(r"^\s*\d{0,3}\s*$")).all():
        cause = "could have a decimal or a thousands point"
        raise AmbiguousError(grouped, cause, each("decimal", ".", ","))


def _decimal_mark(digits: pl.Series, separator: str) -> str:
    commas = digits.str.contains(",").fill_null(False)
    if (commas & ~_is_grouped(digits, ",", r"\.")).any():
        return ","
    if (_is_grouped(digits, r"\.", ",") & digits.str.contains(r"\..*\.")).any():
        return ","
    if not commas.any() or separator == "," or digits.str.contains(r"\.|,.*,").any():
        return "."
    if separator == ";":
        return ","
    cause = "could have a decimal or a thousands comma"
    raise AmbiguousError(commas, cause, each("decimal", ",", "."))
