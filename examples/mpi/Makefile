# `make run RANKS=4` builds the program for that many ranks, and starts it.
TPCC ?= tpcc
RANKS ?= 2

.PHONY: run
run: smooth-$(RANKS)/main
	mpirun -n $(RANKS) $<

smooth-$(RANKS)/main: main.c smooth.tp
	mkdir -p $(@D)
	$(TPCC) compile smooth.tp --ranks $(RANKS) -o $(@D)/smooth.c
	mpicc -O2 -I$(@D) main.c $(@D)/smooth.c -lm -o $@
