PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCE := ssm adapters problems datasets
# Bytecode is written as modules are first imported, not at install, and the tests' many processes share it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: test kernels lint docs pictures test-long test-lowest demo bench fuzz format clean

test: $(VENV)/has-test
	touch $(VENV)/has-docs
	$(MAKE) --no-print-directory -j 2 kernels lint docs
	$(BIN)/pytest -q -n auto --dist worksteal

# Compiled beforehand, or each process of the tests would compile them at once.
kernels: $(VENV)/has-test
	$(BIN)/ssm fit nile > /dev/null

# The layers are checked on a copy that is laid out as it will be installed.
lint: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict $(SOURCE)
	rm -rf $(VENV)/layers && mkdir $(VENV)/layers && cp -R ssm pyproject.toml $(VENV)/layers
	cp -R adapters problems datasets $(VENV)/layers/ssm
	cd $(VENV)/layers && ../bin/lint-imports --no-cache

# The manual as a site, in site/. A broken link or reference is an error.
docs: $(VENV)/has-docs
	$(BIN)/python -m zensical build --clean --strict

# Runs the pages that have pictures, and redraws those. `ONLY=co2` picks a page.
pictures: $(VENV)/has-ssm
	$(BIN)/python tests/manual.py $(ONLY)

test-long: $(VENV)/has-test
	$(BIN)/pytest -q -n auto --dist worksteal -m long

# The oldest version that pyproject.toml allows of each dependency. `ONLY=tests/cli` runs a part.
test-lowest: $(VENV)/has-lowest
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)/lowest
	$(BIN)/uv pip install --quiet --python $(VENV)/lowest --resolution lowest-direct --editable ".[arrow,cluster,readstat]"
	$(BIN)/uv pip install --quiet --python $(VENV)/lowest --editable ".[suite]"
	$(VENV)/lowest/bin/pytest -q -n auto --dist worksteal $(ONLY)

demo: $(VENV)/has-ssm
	@$(BIN)/python -m ssm.problems.demo demo

bench: $(VENV)/has-bench
	$(BIN)/python benchmarks/run.py $(ONLY)

fuzz: $(VENV)/has-fuzz
	$(BIN)/python tests/fuzz/run.py $(ARGS)

format: $(VENV)/has-test
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

clean:
	rm -rf $(VENV) demo site .cache build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-ssm: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
