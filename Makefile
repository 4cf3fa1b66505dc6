PYTHON ?= python3
BIN := .venv/bin
FROM ?= wheel or git
OLDEST ?= .venv-oldest

.PHONY: run setup test test-oldest lint check-install browser

run: .venv/.installed
	$(BIN)/mstp

setup: .venv/.installed-dev

test: browser
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder

# The tests in an environment of their own, with each dependency at its lower bound. TESTS may name some of them.
test-oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet --no-compile -r $(OLDEST)/bounds.txt -e ".[dev]"
	OPENBLAS_NUM_THREADS=1 $(OLDEST)/bin/pytest $(TESTS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

check-install: browser
	$(BIN)/pytest tests/check_install.py -k "$(FROM)"

browser: .venv/.installed-dev
	@sh tests/get_browser.sh $(BIN)/python

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -r requirements.txt
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@ .venv/.installed
