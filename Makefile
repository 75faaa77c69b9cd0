PYTHON ?= python3
BIN := .venv/bin
PACKAGES := assets coupling expectations formats market monitoring operation pipelines reports solvers sql
PINNED := --quiet --no-deps -r requirements.lock -e .

.PHONY: run ui test lint check-release crash-test live-test awkward-test audit-test kill-test mutation-test cluster-test benchmark reference lock

run: .venv/installed  ## Take a demo day through Dagster
	$(BIN)/coupling run

ui: .venv/installed  ## Start Dagster's UI
	$(BIN)/coupling ui

test: .venv/installed
	$(BIN)/pytest -q -n auto --dist worksteal

crash-test: .venv/installed  ## 1,000 faults in whole days, then 100 kills of a Dagster run; takes about 20 minutes
	$(BIN)/python -m tests.campaigns.faults 1000
	$(BIN)/python -m tests.campaigns.crashes 100

live-test: .venv/installed  ## A scheduled auction behind a full queue, and with its run or the daemon killed; takes 12 minutes
	$(BIN)/python -m tests.campaigns.live

awkward-test: .venv/installed  ## 3,000 awkward markets against `verify --strict` and the referee; takes half an hour
	$(BIN)/python -m tests.campaigns.awkward 1-3000

audit-test: .venv/installed  ## 2,000 random days of continuous trading against the audit; takes ten minutes
	$(BIN)/python -m tests.campaigns.continuous 1-2000

kill-test: .venv/installed  ## 100 kills of the live service under load; takes ten minutes
	$(BIN)/python -m tests.campaigns.kills 100

mutation-test: .venv/installed  ## Thousands of changed results against `verify --strict`; takes a few minutes
	$(BIN)/python -m tests.campaigns.mutations 100

cluster-test: .venv/installed  ## A backfill on two Celery workers; needs Debian's postgresql and redis-server
	$(BIN)/python -m tests.campaigns.cluster

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/deptry .

check-release: .venv/installed  ## What each release offered still works, and what it stored still opens
	@if [ -f ../shared/tools/check_release.py ]; then $(BIN)/python ../shared/tools/check_release.py; \
	else echo "Skipped the check against the releases: ../shared, which holds their records, is not here."; fi

benchmark: .venv/installed  ## Takes over an hour; see docs/performance.md
	$(BIN)/python -m benchmarks.auction
	$(BIN)/python -m benchmarks.incomes
	$(BIN)/python -m benchmarks.balancing 1 2
	$(BIN)/python -m benchmarks.continuous
	$(BIN)/python -m benchmarks.service
	$(BIN)/python -m benchmarks.history
	$(BIN)/python -m benchmarks.importing

reference: .venv/installed  ## Rewrite the generated pages under docs/
	$(BIN)/python -m reports.reference docs

lock:
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --no-annotate --no-header -q -o requirements.lock

.venv/installed: pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "Python 3.11 to 3.14 is needed: make PYTHON=python3.11")'
	@echo "Installing into .venv. This takes a minute or two, once."
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet "$$(grep '^uv==' requirements.lock)"
	@# uv is several times quicker, but does not read pip's configuration, which may name a mirror.
	$(BIN)/uv pip install --python $(BIN)/python --compile-bytecode $(PINNED) || $(BIN)/pip install $(PINNED)
	$(BIN)/python -m compileall -q $(PACKAGES)
	$(BIN)/python -m solvers.continuous.loading & matching=$$!; $(BIN)/python -m solvers.validation.continuous.loading && wait $$matching
	touch $@
