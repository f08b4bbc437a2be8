PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test test-oldest lint notebooks sheets site benchmarks

demo: .venv/base
	$(BIN)/python examples/demo.py

test: .venv/with-test
	$(BIN)/python -m pytest -q -n auto --dist loadfile

test-oldest: .venv-oldest/pins.txt
	.venv-oldest/bin/python -m pytest -q -n auto --dist loadfile

sheets: .venv/base
	$(BIN)/python docs/sheets.py

site: .venv/with-docs
	rm -rf build/site build/site-work
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/site-work . build/site

notebooks: .venv/with-notebooks
	$(BIN)/python notebooks/run.py

benchmarks: .venv/base
	$(BIN)/python benchmarks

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

.venv-oldest/pins.txt: pyproject.toml
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) tests/oldest.py test > $@.new
	.venv-oldest/bin/pip install --quiet --only-binary :all: --requirement $@.new --editable .
	mv $@.new $@
