PYTHON ?= python3
# The real clips and faces, for `bench` and `reproduce`; see docs/benchmarks.md.
DATA ?= ../shared/data
# Some of the benchmarks or reproductions, by name.
ONLY ?=

BIN := .venv/bin
READY := .venv/ready
DEV := .venv/ready-dev
PEERS := .venv-bench/ready
DVR_SCAN := .venv-bench/dvr-scan/bin/dvr-scan

.PHONY: demo test lint docs bench reproduce clean

demo: $(READY)
	$(BIN)/rpca decompose sample_data/street.mp4 -o demo-output/street --force
	$(BIN)/rpca evaluate demo-output/street sample_data/street_truth
	$(BIN)/rpca decompose sample_data/camera/0210.mp4 --ignore 0,146,320,94 --write report,events,clips -o demo-output/camera --force
	$(BIN)/rpca decompose sample_data/street.mp4 --method ialm -o demo-output/street-ialm --force
	$(BIN)/rpca lcurve sample_data/faces --d 25 -o demo-output/faces --force
	@echo "Open demo-output/street/report.html. To use rpca yourself: . $(BIN)/activate"

test: $(DEV)
	$(BIN)/pytest -q -n 2

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

docs: $(READY)
	$(BIN)/python docs/generate.py

bench: $(PEERS) $(DVR_SCAN)
	DVR_SCAN=$(DVR_SCAN) .venv-bench/bin/python -m benchmarks $(DATA) $(ONLY)

reproduce: $(DEV)
	$(BIN)/python -m benchmarks.reproduce $(DATA) $(ONLY)

clean:
	rm -rf .venv .venv-bench demo-output benchmarks/output

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c constraints.txt -e .
	touch $@

$(DEV): $(READY)
	$(BIN)/pip install -q -c constraints.txt -e ".[dev]"
	touch $@

$(PEERS): pyproject.toml constraints.txt benchmarks/peers.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/pip install -q -c constraints.txt -r benchmarks/peers.txt -e .
	touch $@

$(DVR_SCAN): benchmarks/dvr-scan.txt | $(PEERS)
	$(PYTHON) -m venv .venv-bench/dvr-scan
	.venv-bench/dvr-scan/bin/pip install -q -r benchmarks/dvr-scan.txt
	touch $@
