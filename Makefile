VENV = .venv
BIN = $(VENV)/bin
C_FILES = $(shell find compiler -name '*.[ch]')

demo: $(VENV)/.run
	$(BIN)/python examples/shs_microgrid/demo.py

test: $(VENV)/.test
	$(BIN)/pytest -n auto --dist loadfile

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(C_FILES)

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run.py

$(VENV)/.run: pyproject.toml
	python3 -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.test $(VENV)/.bench: $(VENV)/.%: $(VENV)/.run
	$(BIN)/pip install -q -e ".[$*]"
	touch $@

.PHONY: demo test lint bench
