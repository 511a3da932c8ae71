PYTHON ?= python3
BIN := .venv/bin

# Tests and benchmarks start hundreds of processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-all test-long lint proto bench

demo: .venv/installed  ## Fit ten synthetic farms on this machine
	$(BIN)/windmesh demo

test: .venv/installed-dev  ## The tests that need only Python
	$(BIN)/pytest --numprocesses 2 --dist loadfile

# More workers than cores, since these mostly wait for timeouts, periods and slow lines.
test-slow: .venv/installed-dev examples  ## The tests that take minutes, or need Chromium or Docker
	$(BIN)/pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder \
		-m "(slow or docker) and not long and not prompt"
	$(BIN)/pytest --numprocesses 3 -m prompt

test-all: test test-slow

test-long: .venv/installed-dev  ## Before a release: every fault at every member, and 10,000 schedules
	$(BIN)/pytest -m long
	$(BIN)/python -m tests.protocol.schedules 0 10000

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

proto: .venv/installed-dev  ## Regenerate the code in proto/windmesh_proto/v1
	$(BIN)/python -m grpc_tools.protoc -Iproto --python_out=proto proto/windmesh_proto/v1/*.proto

bench: .venv/installed-dev .venv/peers/installed  ## Measure beside the peers, on an idle machine
	$(BIN)/python -m benchmarks.interfaces --release
	$(BIN)/python benchmarks/federated.py .venv/peers/bin/python
	$(BIN)/python benchmarks/iteration.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/recovery.py
	$(BIN)/python -m benchmarks.lines
	$(BIN)/python -m benchmarks.renewal
	$(BIN)/python benchmarks/availability.py
	$(BIN)/python benchmarks/rounds.py
	$(BIN)/python -m benchmarks.trail
	$(BIN)/python -m benchmarks.reading --release

.PHONY: examples
examples: .venv/examples/installed  ## Install PyPSA, apart from windmesh, for examples/

.PHONY: compose
compose: .venv/compose/bin/docker-compose  ## Fetch the current Compose, for the tests

.PHONY: kubernetes
kubernetes: .venv/kubernetes/bin/kube-apiserver  ## Fetch an API server, for the tests of the manifests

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

.venv/kubernetes/bin/kube-apiserver: | $(BIN)/python
	micromamba create --yes --quiet --prefix "$(CURDIR)/.venv/kubernetes" --channel conda-forge \
		kubernetes-server=1.34 kubernetes-client=1.34 etcd

# Only unpacked, since installing the package would start a Prometheus server.
$(BIN)/promtool: | $(BIN)/python
	cd .venv && apt-get download -qq prometheus && dpkg-deb --fsys-tarfile prometheus_*.deb \
		| tar -x --strip-components 2 ./usr/bin/promtool && rm prometheus_*.deb

.venv/peers/installed: benchmarks/peers/requirements.txt | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --requirement $<
	touch $@
