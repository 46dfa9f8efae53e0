# Every target creates the environment that it needs.
PYTHON ?= python3
VENV ?= .venv
# piq and timm import torchvision, which needs a torch of its own.
VISION_VENV ?= .venv-vision
# A command to run the tests and benchmarks under, such as a network sandbox.
SANDBOX ?=
WORK ?= weights-work

# The test environments compile only what they import, and must be able to keep it.
unexport PYTHONDONTWRITEBYTECODE

CONDA ?= $(firstword $(foreach name,micromamba mamba conda,$(shell command -v $(name))))
PIP = -m pip install --quiet

FETCH = $(VENV)/bin/python -c 'from factory.storage.pretrained import ALL; [e.locate() for e in ALL]'
PYTEST = -m pytest --quiet --durations 10
# Two processes take the files in their order, each the next one that is left.
IN_PARALLEL = --numprocesses 2 --dist loadgroup --no-loadscope-reorder
# Files or folders of tests. By default, all.
TESTS ?=

.PHONY: demo cluster test test-slow test-vision test-light test-all
.PHONY: lint docs benchmark weights figures pretrained seaweedfs

demo: $(VENV)/installed
	$(VENV)/bin/iqa-factory demo

# Two Ray nodes and an S3 server on this machine, and a shell that points at them.
cluster: $(VENV)/installed seaweedfs
	$(VENV)/bin/python infra/local_cluster.py

test: lint pretrained seaweedfs
	$(SANDBOX) $(VENV)/bin/python $(PYTEST) $(IN_PARALLEL) -m 'not slow and not light' $(TESTS)

test-slow: pretrained seaweedfs
	$(SANDBOX) $(VENV)/bin/python $(PYTEST) $(IN_PARALLEL) -m slow $(TESTS)

test-vision: $(VISION_VENV)/installed
	$(SANDBOX) $(VISION_VENV)/bin/python -c 'import piq, timm'
	$(SANDBOX) $(VISION_VENV)/bin/python $(PYTEST) tests/models/test_backbones.py \
		tests/metrics/test_against_piq.py

# Outside the sandbox, since it installs packages. It starts no Ray, and talks to no storage.
test-light: $(VENV)/installed-dev
	$(VENV)/bin/python $(PYTEST) tests/test_light_install.py

test-all: test test-slow test-vision test-light

lint: $(VENV)/installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/lint-imports --no-cache
	$(VENV)/bin/mypy

docs: $(VENV)/installed
	$(VENV)/bin/python -m release.reference

benchmark: $(VISION_VENV)/installed
	$(SANDBOX) $(VISION_VENV)/bin/python -m benchmarks.against_piq $(PHOTOGRAPHS)
	$(SANDBOX) $(VISION_VENV)/bin/python -m benchmarks.losses

# SigLIP and ResNet-18. Outside the sandbox, which has no network. Without one, the tests that need them are skipped.
pretrained: $(VENV)/installed-dev
	-$(FETCH)

# The S3 server. Without it, the tests that need it are skipped.
seaweedfs:
	@if command -v weed > /dev/null || [ -x $(VENV)/seaweedfs/bin/weed ]; then :; \
	elif [ -n "$(CONDA)" ]; then \
		"$(CONDA)" create --yes --quiet --prefix "$(abspath $(VENV))/seaweedfs" \
			--override-channels --channel conda-forge seaweedfs=4.18; \
	else echo "SeaweedFS was not installed: there is no weed, micromamba, mamba or conda"; fi

weights: $(VENV)/installed
	$(FETCH)
	$(SANDBOX) $(VENV)/bin/python -m release.weights "$(PHOTOS)" $(WORK)

figures: $(VENV)/installed
	$(SANDBOX) $(VENV)/bin/python -m release.card $(WORK) $(FIGURES)

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python $(PIP) --constraint constraints.txt --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python $(PIP) --constraint constraints.txt --no-compile --editable '.[dev]'
	touch $@ $(VENV)/installed

$(VISION_VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VISION_VENV)
	grep -v '^torch==' constraints.txt > $(VISION_VENV)/constraints.txt
	$(VISION_VENV)/bin/python $(PIP) --constraint $(VISION_VENV)/constraints.txt \
		torch==2.14.1 torchvision==0.29.1 timm==1.0.31 piq==0.8.0 hypothesis pytest pytest-xdist \
		scikit-image --no-compile --editable '.[backbones]'
	touch $@
