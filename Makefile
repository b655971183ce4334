# PYTHON picks the interpreter (3.11 or newer); VENV the folder of the virtual environment.
VENV ?= .venv
BIN := $(VENV)/bin
PYTHON ?= $(if $(wildcard $(BIN)/python),$(BIN)/python,python3)
VERSION := $(shell $(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])')
PINS := $(wildcard requirements/python-$(VERSION).txt)
READY := $(VENV)/.python-$(VERSION)
VERSION_TESTS := tests/io tests/forcing tests/labelled/test_units.py tests/labelled/test_series.py \
	tests/core tests/inference/test_private.py

.PHONY: demo test test-versions test-slow test-all test-long install develop lint docs notebooks cmip6-fit benchmark

demo: $(READY)-base
	$(BIN)/bayes-oc demo --force

test: $(READY)-test
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

# What depends most on the versions of other libraries.
test-versions: $(READY)-test
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow" $(VERSION_TESTS)
	$(BIN)/pytest -q -n 2 --dist worksteal -m versions

test-slow: $(READY)-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m "slow and not long"

# The quick and the slow tests in one run, so that they share compiled models and fits.
test-all: $(READY)-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not long"

test-long: $(READY)-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m long

install: $(READY)-base

develop: $(READY)-dev

lint: $(READY)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Runs the notebooks in full and keeps their output.
notebooks: $(READY)-dev
	IPYKERNEL_CELL_NAME=cell PATH="$(abspath $(BIN)):$$PATH" \
		$(BIN)/pytest -q --nbmake --nbmake-timeout=3600 --overwrite notebooks

# The ready-made posterior. Build it again after any change to the extended model or its data.
cmip6-fit: $(READY)-base
	$(BIN)/python -m bayes_oc.datasets.ready_made

benchmark: $(READY)-dev
	$(BIN)/python -m benchmarks $(ONLY)

$(READY):
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "bayes_oc needs Python 3.11 or newer: try make demo PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(if $(wildcard $(VENV)/.python-*),--clear) $(VENV)
	@touch $@

$(READY)-base $(READY)-test $(READY)-dev: $(READY)-%: $(READY) pyproject.toml $(PINS)
	@echo "Installing into $(VENV); this takes a minute or two."
	@$(BIN)/python -m pip install -qq --disable-pip-version-check $(addprefix -c ,$(PINS)) \
		-e ".$(if $(filter base,$*),,[$*])"
	@touch $@ $(READY)-base $(if $(filter dev,$*),$(READY)-test)
