PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo install test test-long test-nodes lint

demo: install
	$(BIN)/python -m sled_dask.run --cluster local

install: .venv/installed

test: .venv/for-tests
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not nodes and not long" $(ARGS)

test-long: .venv/for-tests
	$(BIN)/python -m pytest -n 2 -m long $(ARGS)

# These mostly wait for schedulers, so more of them run at once.
test-nodes: .venv/for-tests
	$(BIN)/python -m pytest -n 3 -m nodes $(ARGS)

lint: .venv/for-lint node_modules/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	node_modules/.bin/eslint --max-warnings 0

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --prefer-binary --editable .
	touch $@

.venv/for-tests: .venv/installed
	$(BIN)/python -m pip install --quiet --prefer-binary --editable '.[neural,test]'
	touch $@

.venv/for-lint: .venv/for-tests
	$(BIN)/python -m pip install --quiet --prefer-binary --editable '.[dev]'
	touch $@

node_modules/installed: package.json
	npm install --no-package-lock --no-audit --no-fund --ignore-scripts --loglevel error
	touch $@
