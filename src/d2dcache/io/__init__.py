"""Users' files: one table reader, and the traces, scenarios and plans on top of it."""
