"""How work is run: compilation, progress, threads, workers, the cluster, and users' code."""
