"""All that a pilot keeps on disk: one SQLite database, which the service and commands share."""
