"""Tables in JSON and JSON Lines: lists of records or of rows, or columns by title."""

import json
from collections.abc import Iterator
from typing import Any

import polars as pl

from d2dcache.io.source import check_rows
from d2dcache.io.table.grid import Grid, check_columns, grid_of
from d2dcache.io.table.titles import Vocabulary
from d2dcache.io.table.workbooks import likeliest
from d2dcache.support.errors import InputError
from d2dcache.support.limits import check_memory
from d2dcache.support.text import listing

MAX_DEPTH = 20
_BYTES_PER_CHARACTER = 12  # What Python's objects take, for each character of JSON.


def from_json(data: bytes, name: str, vocabulary: Vocabulary, key: str | None) -> Grid:
    """Return the table under `key`, or else the likeliest. Raises InputError."""
    check_memory(_BYTES_PER_CHARACTER * len(data), f"Reading {name}", "Convert it to CSV.")
    documents = _documents(data.decode(), name)
    whole = documents[0] if len(documents) == 1 else documents
    grids = dict(_tables(whole, "", name, depth=0))
    if not grids and isinstance(whole, dict):  # JSON Lines of one line.
        grids = {"": _of_records([whole], name)}
    if key is None:
        return likeliest(grids, name, vocabulary)
    if key not in grids:
        raise InputError(f"{name} has no list {key!r}, only {listing(list(map(repr, grids)))}.")
    return grids[key]


def _documents(text: str, name: str) -> list[Any]:
    """Return the values that follow one another in the text. Numbers stay as they were written."""
    decoder = json.JSONDecoder(parse_int=str, parse_float=_as_written, parse_constant=str)
    documents = []
    place = 0
    try:
        while place < len(text):
            if text[place].isspace():
                place += 1
                continue
            document, place = decoder.raw_decode(text, place)
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: this is not JSON ({error.msg}). Correct it."
        ) from None
    except RecursionError:
        raise _too_deep(name) from None
    return documents


def _as_written(number: str) -> str:
    return number.removesuffix(".0")  # The device 7.0 is the device 7.


def _too_deep(name: str) -> InputError:
    return InputError(f"{name} is nested past the limit of {MAX_DEPTH} levels. Flatten it.")


def _tables(value: Any, key: str, name: str, depth: int) -> Iterator[tuple[str, Grid]]:
    """Yield each table within a value, and the key that it stands under."""
    if depth > MAX_DEPTH:
        raise _too_deep(name)
    if _is_list_of(dict, value):
        yield key, _of_records(value, name)
    elif _is_list_of(list, value):
        yield key, _of_rows(value, None, name)
    elif isinstance(value, dict):
        grid = _of_object(value, name)
        if grid is not None:
            yield key, grid
            return
        for inner, part in value.items():
            yield from _tables(part, f"{key}.{inner}" if key else inner, name, depth + 1)


def _is_list_of(kind: type, value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, kind) for v in value)


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)


def _of_object(value: dict[str, Any], name: str) -> Grid | None:
    """Return the table that an object is, in any of the shapes that pandas writes."""
    if _is_list_of(str, value.get("columns")) and _is_list_of(list, value.get("data")):
        return _of_rows(value["data"], value["columns"], name)
    parts = list(value.values())
    if _is_list_of(dict, parts) and all(part.keys() == parts[0].keys() for part in parts):
        if all(map(str.isdigit, value)):
            return _of_records(parts, name)
        parts = [[part[row] for row in parts[0]] for part in parts]
    if not _is_list_of(list, parts) or len(set(map(len, parts))) > 1:
        return None
    if any(_is_nested(cell) for part in parts for cell in part[:1]):
        return None
    return _of_columns(parts, list(value), name)


def _of_records(records: list[dict[str, Any]], name: str) -> Grid:
    flat = [_flattened(record, name, depth=0) for record in records]
    paths = list(dict.fromkeys(path for record in flat for path in record))
    check_columns(len(paths), name)
    check_memory(8 * len(paths) * len(flat), f"Reading {name}", "Convert it to CSV.")
    columns = [[record.get(path) for record in flat] for path in paths]
    return _of_columns(columns, leaf_titles(paths), name)


def leaf_titles(paths: list[str]) -> list[str]:
    """Return the titles of nested fields: "position.lat" goes by "lat", unless another does too."""
    leaves = [path.rpartition(".")[2] for path in paths]
    return [
        leaf if leaves.count(leaf) == 1 else path for path, leaf in zip(paths, leaves, strict=True)
    ]


def _flattened(record: dict[str, Any], name: str, depth: int) -> dict[str, Any]:
    if dict not in map(type, record.values()):
        return record
    if depth >= MAX_DEPTH:
        raise _too_deep(name)
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            inner = _flattened(value, name, depth + 1)
            flat |= {f"{key}.{path}": cell for path, cell in inner.items()}
        else:
            flat[key] = value
    return flat


def _of_rows(rows: list[list[Any]], titles: list[str] | None, name: str) -> Grid:
    width = len(titles or rows[0])
    for number, row in enumerate(rows, start=1):
        if len(row) != width:
            raise InputError(f"{name}, row {number}: it has {len(row)} values, not {width}.")
    return _of_columns([list(column) for column in zip(*rows, strict=True)], titles, name)


def _of_columns(columns: list[list[Any]], titles: list[str] | None, name: str) -> Grid:
    check_columns(len(columns), name)
    check_rows(max(map(len, columns), default=0), name)
    series = [pl.Series(list(map(_cell, column)), dtype=pl.String) for column in columns]
    return grid_of(series, titles and [_cell(title) or "" for title in titles], "JSON")


def _cell(value: Any) -> str | None:
    if isinstance(value, str):  # JSON can spell half of a surrogate pair, which is not text.
        return value if value.isascii() else value.encode(errors="backslashreplace").decode()
    return str(value).lower() if isinstance(value, bool) else None
