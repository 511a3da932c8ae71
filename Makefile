PYTHON ?= python3
BIN := .venv/bin

# Tests and benchmarks start hundreds of processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all lint proto bench

demo: .venv/installed  ## Fit ten synthetic farms on this machine
	$(BIN)/windmesh demo

test: .venv/installed-dev  ## The tests that need only Python
	$(BIN)/pytest --numprocesses 2 --dist loadfile

test-all: .venv/installed-dev examples  ## Also the slow tests and those that need Docker
	$(BIN)/pytest -m ""

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

proto: .venv/installed-dev  ## Regenerate the code in proto/windmesh_proto/v1
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m grpc_tools.protoc -Iproto \
		--python_out=proto --mypy_out=quiet:proto proto/windmesh_proto/v1/*.proto

bench: .venv/installed-dev .venv/peers/installed  ## Measure beside the peers, on an idle machine
	$(BIN)/python benchmarks/federated.py .venv/peers/bin/python
	$(BIN)/python benchmarks/iteration.py
	$(BIN)/python benchmarks/latency.py
	$(BIN)/python benchmarks/quantiles.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/first_fit.py
	$(BIN)/python benchmarks/ledger.py
	$(BIN)/python benchmarks/recovery.py
	$(BIN)/python -m benchmarks.lines
	$(BIN)/python -m benchmarks.renewal
	$(BIN)/python benchmarks/routine.py
	$(BIN)/python benchmarks/availability.py
	$(BIN)/python benchmarks/rounds.py
	$(BIN)/python -m benchmarks.outlook
	$(BIN)/python -m benchmarks.trail
	$(BIN)/python benchmarks/reading.py

.PHONY: examples
examples: .venv/examples/installed  ## Install PyPSA, apart from windmesh, for examples/

.PHONY: compose
compose: .venv/compose/bin/docker-compose  ## Fetch the current Compose, for the tests

.PHONY: promtool
promtool: $(BIN)/promtool  ## Fetch Debian's promtool, for the tests of the alert rules

.PHONY: image
image: | $(BIN)/python  ## Build the Docker image without a registry
	PYTHON=$(BIN)/python deploy/build-image

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed

.venv/examples/installed: examples/requirements.txt | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --requirement $<
	touch $@

.venv/compose/bin/docker-compose: | $(BIN)/python
	micromamba create --yes --quiet --prefix "$(CURDIR)/.venv/compose" --channel conda-forge docker-compose

# Only unpacked, since installing the package would start a Prometheus server.
$(BIN)/promtool: | $(BIN)/python
	cd .venv && apt-get download -qq prometheus && dpkg-deb --fsys-tarfile prometheus_*.deb \
		| tar -x --strip-components 2 ./usr/bin/promtool && rm prometheus_*.deb

.venv/peers/installed: benchmarks/peers/requirements.txt | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --requirement $<
	touch $@
