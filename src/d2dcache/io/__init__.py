"""Users' files: tables in any form, the layouts that they hold, and stored documents."""
