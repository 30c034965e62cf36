# Products of integers of up to BITS bits, which may be any multiple of 64 up to 2^26.
#
#     make BITS=2^20
#     echo ffffffffffffffff 123456789abcdef | ./multiply
TPCC ?= tpcc
BITS ?= 2^16
TPCC_FLAGS ?=
# Each has roots of unity of order 2^24, and is small enough for products in doubles.
P0 = 1125899286085633
P1 = 1125899302862849
P2 = 1125899437080577
PRIMES = -DP0=$(P0) -DP1=$(P1) -DP2=$(P2)
OBJECTS = product.o p0_digit.o p1_digit.o p2_digit.o
CFLAGS = -O2 -fPIC

multiply: multiply.o $(OBJECTS)
	$(CC) $^ -lm -o $@

product.o: CPPFLAGS = $(PRIMES)
product.o: p0_digit.c p1_digit.c p2_digit.c

p%_digit.c: digit.tp settings
	$(TPCC) compile $< --dtype mod:$(P$*) $(PRIMES) -DK=$* '-DLIMBS=($(BITS))/64' --prefix p$*_ $(TPCC_FLAGS) -o $@

# This file changes only when a setting does.
settings: FORCE
	@echo '$(BITS) $(TPCC_FLAGS)' | cmp -s - $@ || echo '$(BITS) $(TPCC_FLAGS)' > $@

.PHONY: FORCE
