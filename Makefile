# Each target sets up what it needs in $(VENV). Choose another Python with
#   make test PYTHON=python3.13 VENV=.venv-3.13
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/python -m pytest -n auto --maxprocesses 4

# Packages are installed without bytecode. Each new process would compile them again if it could
# not save it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all lint docs notebooks pictures

demo: $(VENV)/.base
	$(BIN)/python examples/demo.py

test: $(VENV)/.test
	$(PYTEST) -m "not slow and not browser and not further" $(ARGS)

test-all: $(VENV)/.test
	$(PYTEST) $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# It starts afresh, since Sphinx does not notice a new public name.
docs: $(VENV)/.docs
	rm -rf build/docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --keep-going --conf-dir docs \
		--doctree-dir build/docs/doctrees . build/docs/html
	@echo "The manual is in build/docs/html/index.html"

notebooks: $(VENV)/.test
	$(BIN)/python scripts/run_notebooks.py examples/*.ipynb

pictures: $(VENV)/.test
	$(BIN)/python scripts/draw_pictures.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	@touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[test]"
	@touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[docs]"
	@touch $@

$(VENV)/.lint: $(VENV)/.test
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[test,lint]"
	@touch $@
