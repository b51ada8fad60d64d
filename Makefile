PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test floors bench

demo: $(VENV)/.installed
	$(BIN)/rtlocator demo

test: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest --numprocesses 2 --dist loadfile

# The tests again, with each dependency at the lowest version that pyproject.toml allows.
FLOORS := $(VENV)/floors
floors:
	$(PYTHON) -m venv --clear $(FLOORS)
	sed -nE 's/.*"([A-Za-z][A-Za-z0-9-]*)>=([0-9.]+).*/\1==\2/p' pyproject.toml > $(FLOORS)/lowest.txt
	$(FLOORS)/bin/pip install --quiet --constraint $(FLOORS)/lowest.txt --editable '.[dev]'
	NUMBA_CACHE_DIR=$(abspath $(FLOORS))/kernels $(FLOORS)/bin/pytest $(TESTS)

# The soak takes ten minutes more, so it is run by hand.
bench: $(VENV)/.installed-dev
	set -e; for name in sample_path emd decoding comtrade_reading startup latency grid scaling; do \
		echo "== $$name"; $(BIN)/python benchmarks/$$name.py; done

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/.installed
