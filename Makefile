PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs bench forecasts weeks

demo: .venv/installed
	$(BIN)/d2dcache demo

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --quiet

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
