"""The paper's local search, its popular and random caching, and two more rivals to our plan."""
