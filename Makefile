PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-pilot lint docs bench forecasts weeks

demo: .venv/installed
	$(BIN)/d2dcache demo

# Each core has a process of its own, so more threads would only compete.
test test-pilot: export NUMBA_NUM_THREADS = 1
test test-pilot: export OPENBLAS_NUM_THREADS = 1
test test-pilot: export POLARS_MAX_THREADS = 1
# Many tests start Python anew, which would otherwise parse the whole package each time.
test test-pilot: export PYTHONDONTWRITEBYTECODE =
test: .venv/installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal --quiet -m "not processes"

# Real controllers and agents on loopback. They mostly wait, so more run than there are cores.
test-pilot: .venv/installed-dev
	$(BIN)/pytest --numprocesses 3 --dist worksteal --quiet -m processes tests/pilot

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed-docs
	$(BIN)/python docs/site/build.py

# These three rewrite the tables in docs/. They read public data from $D2DCACHE_TRACES and
# $D2DCACHE_WEEKS. ONLY="phones cells" reruns some tables, and keeps the others.
bench: .venv/installed-bench
	$(BIN)/python -m benchmarks.performance $(ONLY)

forecasts: .venv/installed-bench
	$(BIN)/python -m benchmarks.forecasts $(ONLY)

weeks: .venv/installed-bench
	$(BIN)/python -m benchmarks.weeks $(ONLY)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
