VENV := .venv
BIN := $(VENV)/bin
PYTHON ?= python3
INSTALLED := $(VENV)/.installed

.PHONY: demo test lint docs notebooks

$(INSTALLED): pyproject.toml
	@echo "Installing lcgl and its tools in $(VENV), which is needed only once."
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
	@echo "What did quitting smoking (qsmk) do to weight (wt82_71, in kg) in the NHEFS cohort?"
	$(BIN)/lcgl run models/location_mixture.toml --out build/demo
	@echo "Open build/demo/report.html for the figures. docs/tutorial.md explains each step."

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

notebooks: $(INSTALLED)
	$(BIN)/python docs/site/rerun.py notebooks/*.ipynb
