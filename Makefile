PYTHON ?= python3
BIN := .venv/bin
SYSTEM := sh scripts/system-packages.sh

WINDOW_PACKAGES := libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libx11-xcb1 libxkbcommon-x11-0 \
	libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 \
	libxcb-shm0 libxcb-sync1 libxcb-xfixes0 libxcb-xinerama0
DRIVER_PACKAGES := libiio0 python3-soapysdr

.PHONY: run install radios test lint benchmark

# make run ARGS="--config pluto-pair"
run: install
	$(BIN)/uwofdm run $(ARGS)

install: .venv/installed
	@$(SYSTEM) $(WINDOW_PACKAGES)

radios: install
	@$(SYSTEM) $(DRIVER_PACKAGES) soapysdr-module-uhd uhd-host

# The kernels are compiled first, so that no test waits for them.
test: install .venv/installed-test
	@$(SYSTEM) $(DRIVER_PACKAGES) libsoapysdr-dev g++
	$(BIN)/python -c "from testbed.receiver import warm_up; warm_up()"
	$(BIN)/pytest -q -n 2 --dist worksteal $(ARGS)

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/installed
	$(BIN)/python benchmarks/speed.py $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10) and "Python 3.10 or newer is needed: make PYTHON=python3.10")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || $(SYSTEM) python3-venv
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/installed-test: .venv/installed
	$(BIN)/pip install --quiet --editable '.[test]'
	@touch $@
