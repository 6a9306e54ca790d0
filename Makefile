# Each target sets up what it needs in .venv. All you need is Python 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: solve test test-all lint

solve: $(VENV)/.installed
	$(BIN)/popray solve instances/disk-20

# The wrapper keeps the Ray that tests start from reaching anything beyond this machine.
PYTEST := tests/offline $(BIN)/python -m pytest --dist loadgroup --no-loadscope-reorder
WHICH_TESTS := -n 2 -m "not slow"

test: $(VENV)/.installed-dev
	$(PYTEST) $(WHICH_TESTS) $(PYTEST_FLAGS)

# A third process uses the time in which the slow tests wait for Ray and for servers.
test-all:
	$(MAKE) test WHICH_TESTS="-n 3"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONHASHSEED=0 $(BIN)/mypy # the types that it infers can depend on the seed
	$(BIN)/lint-imports --no-logo

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "popray needs Python 3.11 or newer: name one, as in make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing popray and its dependencies in $(VENV) (once)"
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	@echo "Installing popray and its development tools in $(VENV) (once)"
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]' $(PIP_FLAGS)
	@touch $@ $(VENV)/.installed
