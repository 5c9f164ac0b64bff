PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest
TESTS ?= -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-long test-lowest lint site figures

demo: $(VENV)/.installed
	$(BIN)/epijax fit fitting/boarding_school.toml --report out/boarding_school.html

test: $(VENV)/.installed
	$(BIN)/pytest -q -m "not long" $(TESTS)

# Whole diagrams, proofs and fits against their oracles. CI runs these too.
test-long: $(VENV)/.installed
	$(BIN)/pytest -q -m long $(TESTS)

# All the tests, on the lowest version of each dependency that pyproject.toml allows. pip cannot choose those.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST)/bin/python --resolution lowest-direct --editable ".[test]"
	$(LOWEST)/bin/pytest -q $(TESTS)

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

site: $(VENV)/.installed
	$(BIN)/mkdocs build --strict

# Redraw the tutorials' figures, by running their code.
figures: $(VENV)/.installed
	EPIJAX_REDRAW=1 $(BIN)/pytest -q tests/test_docs.py -k "examples and tutorials"

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("epijax needs Python 3.11 or later. Name one: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[test,lint,docs]"
	touch $@
