# Each target makes the virtual environment that it needs.
PYTHON ?= python3
BIN := .venv/bin
LINKS := .tools/typecheck/seekblocks
# The tests start many Pythons, which should share the cores and the cached bytecode.
TESTING := OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE=

.PHONY: paper edit docs test lint benchmark portability oldest

paper: .venv/installed
	$(BIN)/seekblocks paper --out out/paper

edit: .venv/installed-editor
	$(BIN)/seekblocks edit $(FILE)

docs: .venv/installed-docs
	$(BIN)/python -m sphinx -q -W --keep-going -E docs out/manual

test: .venv/installed-dev
	$(TESTING) $(BIN)/pytest -q -n auto --dist worksteal

# mypy cannot follow the mapping of the folders into one package, so it reads links to them.
lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(LINKS) && mkdir -p $(LINKS)
	ln -s "$(CURDIR)"/api/*.py "$(CURDIR)/blocks" "$(CURDIR)/diagrams" "$(CURDIR)/editor" \
		"$(CURDIR)/solver" $(LINKS)
	cd $(LINKS)/.. && "$(CURDIR)/$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" -p seekblocks
	cd editor && npm ci --silent && npm run --silent lint

# The peers that need OpenModelica find it as OMC, or on PATH.
benchmark: .venv/installed-dev
	bash benchmarks/install_peers.sh
	for name in speed peers plants chiller relay large reuse fmu editor; do \
		$(BIN)/python benchmarks/$$name.py || exit; \
	done

portability: .venv/installed
	bash tests/portability/run.sh

# The tests with the lowest versions that pyproject.toml allows. uv can choose those.
oldest: .venv/installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .tools/oldest
	$(BIN)/uv pip install --quiet --python .tools/oldest --resolution lowest-direct --editable ".[test]"
	$(TESTING) .tools/oldest/bin/pytest -q -n auto --dist worksteal

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ .venv/installed
