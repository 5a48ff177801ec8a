# Each target sets up what it needs. docs/install.md explains them.

PYTHON ?= python3
# Debian builds GNU Radio for its own Python and NumPy, so subbin gets a second environment there.
SYSTEM_PYTHON ?= /usr/bin/python3
BIN := .venv/bin
GNURADIO_BIN := .venv-gnuradio/bin

.PHONY: demo test lint format bench test-setup debian-packages fakes gnuradio clean

demo: .venv/.base
	$(BIN)/subbin demo

test: test-setup
	$(BIN)/pytest --numprocesses auto --dist worksteal $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

format: .venv/.dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

bench: .venv/.bench test-setup
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.throughput
	$(BIN)/python -m benchmarks.speed $(ARGS)

test-setup: .venv/.dev fakes gnuradio

debian-packages:
	@.ci/install-packages

fakes: debian-packages
	$(MAKE) -C tests/fakes

gnuradio: debian-packages .venv/.dev
	@if $(SYSTEM_PYTHON) -c 'import gnuradio' 2>/dev/null; \
	then $(MAKE) --no-print-directory .venv-gnuradio/.base; \
	else echo "$(SYSTEM_PYTHON) has no GNU Radio, so the tests of the block will be skipped."; fi

clean:
	rm -rf .venv .venv-gnuradio build dist *.egg-info

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	{ echo "subbin needs Python 3.11 or newer. Name one, like: make PYTHON=python3.12"; exit 1; }
	@$(PYTHON) -m venv --clear .venv || \
	{ echo "$(PYTHON) cannot make an environment. On Debian: sudo apt install python3-venv"; exit 1; }

.venv/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	@touch .venv/.base $@

.venv/.bench: .venv/.dev
	$(BIN)/pip install --quiet --editable '.[bench]'
	@touch $@

.venv-gnuradio/.base: pyproject.toml
	$(SYSTEM_PYTHON) -m venv --system-site-packages .venv-gnuradio
	$(GNURADIO_BIN)/pip install --quiet --no-compile --editable . \
		hypothesis pytest pytest-timeout pytest-xdist \
		"numpy==$$($(SYSTEM_PYTHON) -c 'import numpy; print(numpy.__version__)')"
	@touch $@
