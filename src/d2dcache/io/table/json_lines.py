"""Chosen fields of JSON Lines. This is many times quicker than reading every record whole."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import polars as pl

from d2dcache.io.table.grid import MAX_COLUMNS
from d2dcache.io.table.records import MAX_DEPTH, leaf_titles

Keys: TypeAlias = tuple[str, ...]  # Those that lead to a value in a nested record.
_SAMPLE_BYTES = 300_000
_FAILURES = (pl.exceptions.PolarsError, pl.exceptions.PanicException)


def leaf_fields(data: bytes, mark: str) -> dict[str, Keys]:
    """Return by title the fields of the first lines that hold a pattern, if those are objects."""
    first = re.search(mark.encode(), data)
    start = data.rfind(b"\n", 0, first.start() if first else 0) + 1
    end = data.rfind(b"\n", 0, start + _SAMPLE_BYTES)
    lines = pl.Series(data[start : end + 1].decode().split("\n"))
    lines = lines.filter(lines.str.contains(mark))
    is_shallow = lines.str.count_matches(r"[\[{]") < 10 * MAX_DEPTH
    try:
        sample = pl.read_ndjson(only_objects(lines.filter(is_shallow)), infer_schema_length=None)
    except _FAILURES:
        return {}
    leaves = list(_leaves(sample.schema, ()))[:MAX_COLUMNS]
    return dict(zip(leaf_titles([".".join(keys) for keys in leaves]), leaves, strict=True))


def _leaves(schema: Mapping[str, Any], above: Keys) -> Iterator[Keys]:
    for key, kind in schema.items():
        if isinstance(kind, pl.Struct):
            yield from _leaves(kind.to_schema(), (*above, key))
        elif not kind.is_nested():
            yield (*above, key)


def only_objects(lines: pl.Series) -> bytes:
    """Return the lines as text, with an empty object for each that is not a whole object."""
    lines = lines.str.replace_all(r'(": ?)(?:NaN|-?Infinity)([,}])', "${1}null${2}")  # Python's.
    is_object = lines.str.contains(r"^\s*\{") & lines.str.json_path_match("$").is_not_null()
    objects = pl.select(pl.when(is_object).then(lines).otherwise(pl.lit("{}"))).to_series()
    return str(objects.str.join("\n").item()).encode()


def read_fields(data: bytes, fields: Mapping[str, Keys]) -> pl.DataFrame | None:
    """Return the fields as text, or None if a line is damaged or nested in another way."""
    try:
        records = pl.read_ndjson(data, schema=_schema(list(fields.values())))
    except _FAILURES:
        return None
    columns = {}
    for title, (outermost, *inner) in fields.items():
        cells = records[outermost]
        for key in inner:
            cells = cells.struct[key]
        columns[title] = cells
    return pl.DataFrame(columns)


def _schema(leaves: list[Keys]) -> dict[str, Any]:
    schema: dict[str, Any] = {}
    for key in dict.fromkeys(keys[0] for keys in leaves):
        inner = [keys[1:] for keys in leaves if keys[0] == key and keys[1:]]
        schema[key] = pl.Struct(_schema(inner)) if inner else pl.String
    return schema
