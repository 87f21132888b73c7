"""Planning with coded segments, where the objective is concave."""
