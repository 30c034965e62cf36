# `make` builds spectrum.wasm. `make serve` then shows the page at http://localhost:8000.
TPCC ?= tpcc
CLANG ?= clang

spectrum.wasm: exports.c spectrum.c
	$(CLANG) --target=wasm32 -O2 -ffreestanding -nostdlib -Wl,--no-entry,--stack-first $^ -o $@

spectrum.c: spectrum.tp
	$(TPCC) compile $< --dtype float32 --target wasm

.PHONY: serve
serve: spectrum.wasm
	python3 -m http.server --bind 127.0.0.1 8000
