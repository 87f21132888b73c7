"""Loading a workbook's sheets in a process of their own, with a cap on its memory.

The library loads a sheet as one rectangle up to its furthest cell, and aborts its process if that
does not fit. A file of a few kB can ask for hundreds of GB.
"""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from typing import Any, TypeAlias

import polars as pl

# Each sheet's cells as text and as numbers, or None for one that is not loaded.
Sheets: TypeAlias = dict[str, tuple[pl.DataFrame, pl.DataFrame] | None]


def load_sheets(data: bytes, wanted: str | None, most_bytes: int) -> Sheets | str:
    """Return the sheet that is wanted, or else all that are visible, or why that failed."""
    threads = dict.fromkeys(["POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    child = subprocess.run(
        [sys.executable, "-P", __file__],
        input=pickle.dumps((data, wanted, most_bytes)),
        capture_output=True,
        env=os.environ | threads | {"PYTHONPATH": os.pathsep.join(sys.path)},
        check=False,
    )
    last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    if child.returncode == 1 and "MemoryError" not in last_words:
        return f"the process that loads it failed ({last_words})"
    if child.returncode:
        return (
            "it would take far more memory than its size warrants. Delete any cell that lies far "
            "from the table, or save the table as CSV"
        )
    loaded: Sheets | str = pickle.loads(child.stdout)
    return loaded


def _load(data: bytes, wanted: str | None, most_bytes: int) -> Sheets | str:
    import fastexcel

    with suppress(ImportError, ValueError):  # Windows has no such limit, or a lower one holds.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, most_bytes))
    try:
        book = fastexcel.read_excel(data)
        return {title: _sheet(book, title, wanted) for title in book.sheet_names}
    except (fastexcel.FastExcelError, pl.exceptions.PanicException) as error:
        return f"it is damaged or cut short ({str(error).splitlines()[0]})"


def _sheet(book: Any, title: str, wanted: str | None) -> tuple[pl.DataFrame, pl.DataFrame] | None:
    if wanted not in (None, title):
        return None
    text = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
    if wanted is None and text.visible != "visible":
        return None
    numbers = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="float")
    return text.to_polars(), numbers.to_polars()


if __name__ == "__main__":
    pickle.dump(_load(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
