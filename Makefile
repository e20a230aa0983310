PYTHON ?= python3
TOPICS ?= speed
BIN := .venv/bin
OLDEST := .venv/oldest
PARALLEL := --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: demo live feed ui serve check test test-oldest lint bench

demo: .venv/.core
	$(BIN)/vttsi demo

# The Dagster UI, the dashboard and the simulated feed together. Ctrl-C stops all three.
live: demo
	$(MAKE) --no-print-directory --jobs 3 ui serve feed

feed: .venv/.core
	$(BIN)/vttsi demo --live

ui serve: .venv/.core
	$(BIN)/vttsi $@ vttsi-demo

check: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest $(PARALLEL) --quiet -m 'not slow'

test: .venv/.dev
	OMP_NUM_THREADS=1 $(BIN)/pytest $(PARALLEL)

# The lowest versions that pyproject.toml allows, with the newest of whatever they depend on.
test-oldest: .venv/.dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(OLDEST)
	$(BIN)/uv pip install --quiet --python $(OLDEST) --resolution lowest-direct --editable '.[celery,live,video,dev]'
	OMP_NUM_THREADS=1 $(OLDEST)/bin/pytest $(PARALLEL)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	.ci/typecheck

# The other topics are live, accuracy and recordings: make bench TOPICS='live accuracy'
bench: .venv/.dev
	$(BIN)/python -m benchmarks $(TOPICS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[celery,live,video,dev]'
	touch $@ .venv/.core
