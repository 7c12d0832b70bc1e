# make mips   compiles both programs for 32-bit big-endian MIPS, and runs tests under qemu-user
#
# Debian has no library for it but the C library, so the tests that need another cannot be linked.

MIPS_TESTS := $(addprefix tests/unit/,addr admission airtime channel fib hosts qos radiotap text wire) \
    $(addprefix tests/sim/engine_,faults flows gateways names protocol routing)
MIPS_UNLINKED := $(filter daemon/cli/% daemon/control/% daemon/sim/%,$(SOURCES) $(MAINS))

# The libraries' headers come from this machine's own folders.
MIPS_INCLUDES := -Iinclude -I. -Itests/mips -idirafter /usr/include -idirafter /usr/include/libnl3

# A static program cannot load libsodium.
%/mips/obj/daemon/wire/mac.o: CPPFLAGS += -DQOLSR_SMALL

.PHONY: mips

mips:
	@$(MAKE) -s BUILD=$(BUILD)/mips CC=mips-linux-gnu-gcc AR=mips-linux-gnu-ar CFLAGS='-O1 -Werror' \
	    INCLUDES='$(MIPS_INCLUDES)' LDFLAGS=-static LIBS=-lm TEST_LIBS= \
	    SOURCES='$(filter-out $(MIPS_UNLINKED),$(SOURCES))' $(addprefix $(BUILD)/mips/,$(MIPS_TESTS))
	@mips-linux-gnu-gcc -std=c11 -D_GNU_SOURCE $(MIPS_INCLUDES) $(WARNINGS) -Werror -fsyntax-only \
	    $(MIPS_UNLINKED)
	@$(call run_each,$(MIPS_TESTS),qemu-mips -0 mips-$$(basename $$0) $(BUILD)/mips/$$0)
