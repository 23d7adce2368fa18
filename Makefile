# Each target makes the environment that it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
ARGS ?= -m "not slow"
# In this mode a data folder named calibration/ or experiments/ cannot hide a package.
INSTALL := $(BIN)/python -m pip install --quiet --config-settings editable_mode=compat --editable

.PHONY: demo test check dev

demo: .venv/base
	$(BIN)/isac demo

# The tests start hundreds of processes, which may not be allowed to keep their bytecode.
test: dev
	$(BIN)/python -m compileall -q testbed radio calibration experiments
	$(BIN)/pytest --numprocesses auto --dist loadfile $(ARGS)

check: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

dev: .venv/dev

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"This needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || (rm -rf .venv; false)

.venv/base: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(INSTALL) '.[dev]'
	touch $@ .venv/base
