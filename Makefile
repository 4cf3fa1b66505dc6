PYTHON ?= python3
BIN := .venv/bin
FROM ?= wheel or git

.PHONY: run test lint check-install browser

run: .venv/.installed
	$(BIN)/mstp

test: browser
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder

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
