PYTHON ?= python3
PORT ?= 8000
VENV ?= .venv
TEST_POSTGRES ?= postgresql+psycopg://postgres@127.0.0.1/postgres
BIN := $(VENV)/bin

.PHONY: run test test-deployment lint bench openapi pins
.PRECIOUS: $(VENV)/with-%

run: $(VENV)/installed
	$(BIN)/apc-service serve --port $(PORT) --example

test: $(VENV)/with-test
	$(BIN)/pytest -q -n 2 --dist loadfile $(ARGS)

# Needs PostgreSQL, Redis and RabbitMQ. The service tests run again here, on PostgreSQL.
test-deployment: $(VENV)/with-test $(VENV)/with-scale-test
	TEST_POSTGRES=$(TEST_POSTGRES) $(BIN)/pytest -q -n 3 --dist loadscope tests/deployment tests/service $(ARGS)

lint: $(VENV)/with-scale-test $(VENV)/with-test $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/with-bench $(VENV)/with-scale
	$(BIN)/python -m benchmarks $(ARGS)

openapi: $(VENV)/with-test
	$(BIN)/python -m tests.examples
	$(BIN)/apc-service openapi > openapi/openapi.json

pins: $(VENV)/installed
	$(BIN)/pip install -q uv
	$(BIN)/uv pip compile -q pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate -o constraints.txt

$(VENV)/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -c constraints.txt -e .
	touch $@

$(VENV)/with-%: $(VENV)/installed
	$(BIN)/pip install -q -c constraints.txt -e '.[$*]'
	touch $@
