"""The peer of the pilot's controller: a FastAPI route that only commits one row to SQLite.

python -m benchmarks.empty_route FOLDER
"""

import asyncio
import sqlite3
import sys
from pathlib import Path

from fastapi import FastAPI

from d2dcache.pilot import listening


async def serve_empty(folder):
    database = sqlite3.connect(folder / "empty.sqlite")
    database.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE t (x)"
    )
    app = FastAPI()

    @app.post("/v1/sync")
    async def commit_one_row():
        with database:
            database.execute("INSERT INTO t VALUES (1)")
        return {}

    listener = listening.bound(listening.LOOPBACK, 0)
    listener.listen()
    print("port", listener.getsockname()[1])
    await listening.serve(app, listener, listening.stop_on_signals())


if __name__ == "__main__":
    asyncio.run(serve_empty(Path(sys.argv[1])))
