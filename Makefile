# Every target makes its own virtual environment, so a C compiler and Python are all that a fresh machine needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test lint test-autodiff bench docs build clean

run: $(VENV)/has-run build
	PYTHONPATH=. $(BIN)/python examples/quickstart.py

test: lint $(VENV)/has-test build
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist loadfile --ignore tests/autodiff

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(shell find src csigm examples -name '*.pyx' -o -name '*.pxd')
	$(BIN)/mypy

test-autodiff: $(VENV)/has-autodiff build
	$(BIN)/python -m pytest -q tests/autodiff

# make bench TOPICS="sigm exact" DATA=folder
bench: $(VENV)/has-bench build
	$(BIN)/python -m benchmarks $(TOPICS) $(if $(DATA),--data $(DATA))

docs: $(VENV)/has-docs build
	$(BIN)/mkdocs build --strict

build: $(VENV)/has-build
	$(BIN)/python setup.py -q build_ext --inplace

clean:
	rm -rf build site csigm.egg-info csigm/_native/*.so

# Installs one of pyproject.toml's dependency groups, which pip reads from version 25.1.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile --group $*
	@touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q "pip>=25.1"

.NOTPARALLEL:
