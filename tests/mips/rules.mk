# make mips   the tests that need no system library, on 32-bit big-endian MIPS under qemu-user

MIPS_SOURCES := $(filter-out daemon/wire/auth%,$(filter qos/% daemon/wire/% daemon/olsr/%,$(SOURCES))) \
    $(wildcard probe/air/*.c) $(addprefix probe/source/,frame.c radiotap.c survey.c)
MIPS_TESTS := $(addprefix tests/unit/,addr admission airtime channel qos radiotap wire) \
    $(addprefix tests/sim/engine_,faults flows gateways names protocol routing)

.PHONY: mips

# utlist.h is the one header that comes from this machine's own folder.
mips:
	@$(MAKE) -s BUILD=$(BUILD)/mips CC=mips-linux-gnu-gcc AR=mips-linux-gnu-ar CFLAGS='-O2 -Werror' \
	    INCLUDES='-Iinclude -I. -Itests/mips -idirafter /usr/include' LDFLAGS=-static LIBS=-lm TEST_LIBS= \
	    SOURCES='$(MIPS_SOURCES)' SUPPORT='tests/support/test.c tests/support/rig.c' \
	    $(addprefix $(BUILD)/mips/,$(MIPS_TESTS))
	@$(call run_each,$(MIPS_TESTS),qemu-mips -0 mips-$$(basename $$0) $(BUILD)/mips/$$0)
