VENV := .venv
BIN := $(VENV)/bin
PYTHON ?= python3
INSTALLED := $(VENV)/.installed

.PHONY: demo test lint docs

$(INSTALLED): pyproject.toml
	@if command -v uv >/dev/null; then \
		uv venv --quiet --allow-existing --python '>=3.12' $(VENV) && \
		uv pip install --quiet --python $(BIN)/python --editable '.[dev]'; \
	else \
		$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 12) and "lcgl needs Python 3.12 or later: make PYTHON=python3.12")' && \
		$(PYTHON) -m venv $(VENV) && \
		$(BIN)/python -m pip install --quiet --editable '.[dev]'; \
	fi
	@touch $@

demo: $(INSTALLED)
	$(BIN)/lcgl run models/location_mixture.toml

test: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 --dist loadfile --quiet

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: $(INSTALLED)
	$(BIN)/python docs/site/examples.py README.md docs/tutorial.md
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
