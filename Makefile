# Every target creates the environment that it needs.
PYTHON ?= python3
VENV ?= .venv
# piq and timm import torchvision, which needs a torch of its own.
VISION_VENV ?= .venv-vision
# A command to run the tests and benchmarks under, such as a network sandbox.
SANDBOX ?=

PIP = -m pip install --quiet

.PHONY: demo test lint benchmark

demo: $(VENV)/installed
	$(VENV)/bin/iqa-factory demo

test: lint
	$(SANDBOX) $(VENV)/bin/python -m pytest

lint: $(VENV)/installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

benchmark: $(VISION_VENV)/installed
	$(SANDBOX) $(VISION_VENV)/bin/python -m benchmarks.against_piq $(PHOTOGRAPHS)

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python $(PIP) --constraint constraints.txt --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python $(PIP) --constraint constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/installed

$(VISION_VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VISION_VENV)
	grep -v '^torch==' constraints.txt > $(VISION_VENV)/constraints.txt
	$(VISION_VENV)/bin/python $(PIP) --constraint $(VISION_VENV)/constraints.txt \
		torch==2.14.1 torchvision==0.29.1 piq==0.8.0 --no-compile --editable .
	touch $@
