# Each target sets up .venv first, if it needs to.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint wheel results benchmarks

run: .venv/installed
	$(BIN)/pcpyomo solve drivetrain --out out/drivetrain

test: .venv/installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel: .venv/installed-dev
	bash .ci/wheel

results: .venv/installed
	$(BIN)/python results/scripts/remake.py

benchmarks: .venv/installed-dev
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/installed-dev: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[dev]'
	touch $@ .venv/installed
