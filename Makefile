PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SYSTEM := sh scripts/system-packages.sh

WINDOW_PACKAGES := libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libx11-xcb1 libxkbcommon-x11-0 \
	libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 \
	libxcb-shm0 libxcb-sync1 libxcb-xfixes0 libxcb-xinerama0
DRIVER_PACKAGES := libiio0 python3-soapysdr
# The udev rule that lets a user open a Pluto runs a tool from libiio-utils.
RADIO_PACKAGES := libiio-utils soapysdr-module-uhd uhd-host soapysdr-module-lms7 limesuite-udev \
	soapysdr-module-hackrf soapysdr-module-rtlsdr
# The tests run the makers' modules over emulators that they compile.
TEST_PACKAGES := soapysdr-module-uhd soapysdr-module-hackrf soapysdr-module-rtlsdr \
	libsoapysdr-dev libusb-1.0-0-dev librtlsdr-dev g++
VERSIONED_PYTHON = $(shell $(PYTHON) -c 'import sys; print("python%d.%d" % sys.version_info[:2])')

.PHONY: run install radios test lint benchmark

# make run ARGS="--config pluto-pair"
run: install
	$(BIN)/uwofdm run $(ARGS)

install: $(VENV)/installed
	@$(SYSTEM) $(WINDOW_PACKAGES)

radios: install
	@$(SYSTEM) $(DRIVER_PACKAGES) $(RADIO_PACKAGES)
	$(BIN)/uwofdm doctor
	@echo "Plug the radios in again. For a USRP, also run once: sudo uhd_images_downloader"

# The kernels are compiled first, so that no test waits for them.
test: install $(VENV)/installed-test
	@$(SYSTEM) $(DRIVER_PACKAGES) $(TEST_PACKAGES)
	$(BIN)/python -m tests.compile_kernels
	$(BIN)/pytest -q -n 2 --dist worksteal $(ARGS)

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/installed
	$(BIN)/python benchmarks/speed.py $(ARGS)

# Ubuntu 22.04 brings a pip from 2022, so that is renewed first.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10) and "Python 3.10 or newer is needed: make PYTHON=python3.10")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || $(SYSTEM) $(VERSIONED_PYTHON)-venv
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet 'pip>=23'

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/installed-test: $(VENV)/installed
	$(BIN)/pip install --quiet --editable '.[test]'
	@touch $@
