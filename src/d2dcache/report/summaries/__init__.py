"""What each result says to a person. A result's `_summary` names its function here."""
