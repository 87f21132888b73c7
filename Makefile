PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench forecasts

demo: .venv/installed
	$(BIN)/d2dcache demo

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --quiet

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# These two rewrite the tables in docs/. They read public traces from $D2DCACHE_TRACES.
# ONLY="reading sweep" reruns some of the benchmarks, and keeps the other rows.
bench: .venv/installed-bench
	$(BIN)/python -m benchmarks.performance $(ONLY)

forecasts: .venv/installed-bench
	$(BIN)/python -m benchmarks.forecasts

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
