PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test lint notebooks

demo: .venv/base
	$(BIN)/python examples/demo.py

test: .venv/with-test
	$(BIN)/python -m pytest -q -n auto --dist loadfile

notebooks: .venv/with-notebooks
	$(BIN)/python notebooks/run.py

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/with-%: .venv/base
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
