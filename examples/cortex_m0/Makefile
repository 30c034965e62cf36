# `make` builds peak-m0.o, to link into firmware. `make peak` builds the same code for this machine.
TPCC ?= tpcc
M0 = arm-none-eabi-gcc -O2 -mcpu=cortex-m0 -mthumb

peak-m0.o: peak.c spectrum.c
	$(M0) -r -nostdlib $^ -o $@
	arm-none-eabi-size $@

peak: main.c peak.c spectrum.c
	$(CC) -O2 $^ -o $@

spectrum.c: spectrum.tp
	$(TPCC) compile $< --dtype q15 --target dsp32
