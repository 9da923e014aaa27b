PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-all lint bench

demo: .venv/.installed
	$(BIN)/sphpipe demo --picture demo.png

.PHONY: docs
docs: .venv/.installed-docs
	$(BIN)/python -m sphinx -q -E -W --keep-going -c docs -d build/doctrees . build/manual
	@echo "Open build/manual/index.html"

.venv/.installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[docs]'
	@touch $@

test: lint
	$(PYTEST) -m "not slow or sampled"

test-all: lint
	$(PYTEST)

lint: .venv/.installed-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-test
	$(BIN)/python -m benchmarks.speed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sphpipe needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[plot]'
	@touch $@

.venv/.installed-test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[test]'
	@touch $@ .venv/.installed

.PHONY: check-slurm check-s3

# Each starts a real server on loopback, and ends it. pytest collects these files only by name.
check-slurm: .venv/.installed-test
	$(BIN)/pytest -q tests/real/check_slurm.py

check-s3: .venv/.installed-test
	$(BIN)/pytest -q tests/real/check_s3.py
