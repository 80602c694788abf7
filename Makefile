PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

# The matrices are small, so extra BLAS threads only compete with the parallel workers.
export OMP_NUM_THREADS := 1
# Without cached bytecode, every kernel that the tests start would compile belib again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: book test quick lint install validation lowest clean

book: $(INSTALLED)
	$(BIN)/belib book

# nbval needs all cells of a notebook on one worker, in order.
test: lint
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile --nbval --nbval-current-env \
		tests belib chapters

quick: lint
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile -m "not kernel" tests belib

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: $(INSTALLED)

validation: $(INSTALLED)
	$(BIN)/python -m tests.validation

# Installs the oldest versions that pyproject.toml allows, and tests with them. Needs uv.
lowest:
	uv venv -q --clear --python $(PYTHON) _build/lowest
	uv pip install -q --python _build/lowest --resolution lowest-direct --only-binary :all: \
		-r pyproject.toml
	uv pip install -q --python _build/lowest pytest hypothesis openpyxl xlwt
	PYTHONPATH="$(CURDIR)" _build/lowest/bin/python -m pytest -q tests/released tests/reading/test_formats.py \
		tests/publish

clean:
	rm -rf _build

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "belib needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c constraints.txt -e ".[app,book,test,dask]"
	touch $@
