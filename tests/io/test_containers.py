"""Workbooks with what their user cannot see, and small files that unpack hugely."""

import bz2
import gzip
import lzma
import re
import subprocess
import sys
import zipfile

import polars as pl
import pytest
import xlsxwriter

import d2dcache as d
from tests.io.logs import heard

TABLE = [["p", "q", "from", "till"], ["u", "v", 10, 20], ["v", "w", 30, 45]]


def workbook(path, change):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet("data")
        for row, cells in enumerate(TABLE):
            sheet.write_row(row, 0, cells)
        change(book, sheet)
    return path


def test_a_hidden_sheet_is_read_only_by_its_name(tmp_path):
    def add_hidden(book, _):
        hidden = book.add_worksheet("old")
        hidden.write_row(0, 0, ["a", "b", "start", "end"])
        hidden.write_row(1, 0, ["x", "y", 1, 2])
        hidden.hide()

    path = workbook(tmp_path / "book", add_hidden)
    trace, told = heard(d.read_trace, path)
    assert (trace.ids, "hidden sheets: old" in told) == (("u", "v", "w"), True)
    assert d.read_trace(path, sheet="old").ids == ("x", "y")


def test_hidden_rows_are_pointed_out(tmp_path):
    path = workbook(tmp_path / "book", lambda _, sheet: sheet.set_row(1, options={"hidden": True}))
    assert "hidden or filtered rows" in heard(d.read_trace, path)[1]


def test_a_far_cell_that_holds_nothing_is_harmless(tmp_path):
    def colour(book, sheet):
        sheet.write_blank("XFD1048576", None, book.add_format({"bold": True}))

    assert len(d.read_trace(workbook(tmp_path / "book", colour))) == 2


def packed(compress):
    """All three formats let streams follow one another."""
    return lambda path: path.write_bytes(compress(b"1,2,0,10\n" * 100_000) * 400)


def zipped(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("trace.json", b"[[" + b" " * 60_000_000)


def repeated_cells(path):
    value = 'office:value-type="float" office:value="1"'
    cell = f'<table:table-cell table:number-columns-repeated="900" {value}/>'
    rows = f'<table:table-row table:number-rows-repeated="100000">{cell}</table:table-row>'
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')


def constant_columns(path):
    pl.select(pl.repeat(1, 3_000_000).alias(name) for name in "abcd").write_parquet(path)


def wide_header(path):
    header = ",".join(["a", "b", "start", "end", *(f"c{k}" for k in range(990))])
    path.write_bytes(gzip.compress(header.encode() + b"\n1,2,3,4" * 4_000_000))


BOMBS = {
    "gzip": packed(gzip.compress),
    "xz": packed(lzma.compress),
    "bzip2": packed(bz2.compress),
    "zip": zipped,
    "parquet": constant_columns,
    "ods": repeated_cells,
    "xlsx": lambda path: workbook(path, lambda _, sheet: sheet.write("XFD1048576", "x")),
    "xlsx, less far": lambda path: workbook(path, lambda _, sheet: sheet.write("Z1048576", "x")),
    "wide": wide_header,
}


@pytest.mark.skipif(sys.platform != "linux", reason="The cap on memory is Linux's.")
def test_small_files_that_unpack_hugely_are_refused_under_a_cap_on_memory(tmp_path):
    for name, write in BOMBS.items():
        write(tmp_path / name)
    code = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
from d2dcache.cli.app import run
print(*(run(["inspect", path]) for path in sys.argv[1:]))
"""
    command = [sys.executable, "-c", code, *BOMBS]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert ran.stdout.split() == ["2"] * len(BOMBS)
    assert [
        it for it in ran.stderr.splitlines() if not re.search("memory|times its size", it)
    ] == []
