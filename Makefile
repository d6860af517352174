PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs bench picture clean

demo: $(VENV)/.base
	$(BIN)/dcedeconv run sample_data/scan.nii.gz --aif-mask sample_data/aorta.nii.gz \
		--roi sample_data/labels.nii.gz --overwrite

test: $(VENV)/.extra-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.extra-lint node_modules/.package-lock.json
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	npm run --silent lint

bench: $(VENV)/.extra-bench
	@status=0; for name in paper accuracy scans auto motion kinetics organs heart speed recommended options dicom viewer cohort listing shortcuts; do \
		$(BIN)/python -m benchmarks.$$name || status=1; done; exit $$status

docs: $(VENV)/.extra-docs
	$(BIN)/python docs/warnings_page.py
	$(BIN)/mkdocs build --strict

picture: $(VENV)/.base
	$(BIN)/python docs/picture.py docs/sample.png

clean:
	rm -rf $(VENV) node_modules build dist site *.egg-info sample_data/scan_dcedeconv

node_modules/.package-lock.json: package-lock.json
	npm ci --silent --no-audit --no-fund

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.PRECIOUS: $(VENV)/.extra-%
$(VENV)/.extra-%: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
