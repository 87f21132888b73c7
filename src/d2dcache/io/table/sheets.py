"""Loading a workbook's sheets in a process of their own, with a cap on its memory.

The library loads a sheet as one rectangle up to its furthest cell, and aborts its process if that
does not fit. A file of a few kB can ask for hundreds of GB.
"""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeAlias

import polars as pl

# Each sheet's cells as text and as numbers, or None for one that is not loaded.
Sheets: TypeAlias = dict[str, tuple[pl.DataFrame, pl.DataFrame] | None]
_CELL_TYPES = ("string", "float")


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
        # The library parses a sheet anew for each type of cell, and lets other threads run.
        books = [fastexcel.read_excel(data) for _ in _CELL_TYPES]
        sheets: Sheets = dict.fromkeys(books[0].sheet_names)
        with ThreadPoolExecutor(len(books)) as pool:
            for title in [title for title in sheets if wanted in (None, title)]:
                text, numbers = pool.map(_sheet, books, [title] * len(books), _CELL_TYPES)
                if wanted is not None or text.visible == "visible":
                    sheets[title] = text.to_polars(), numbers.to_polars()
    except (fastexcel.FastExcelError, pl.exceptions.PanicException) as error:
        return f"it is damaged or cut short ({str(error).splitlines()[0]})"
    return sheets


def _sheet(book: Any, title: str, cell_type: str) -> Any:
    return book.load_sheet(title, header_row=None, skip_rows=0, dtypes=cell_type)


if __name__ == "__main__":
    pickle.dump(_load(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
