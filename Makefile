# make           build/qolsrd and build/qolsr
# make SMALL=1   the same for a router with little flash, without signing and the radiotap monitor
# make unit      the C tests, under ASan and UBSan; scripts/test runs everything
# make bench     speed and memory figures
# make install   and uninstall, deb: see configs/rules.mk and docs/install.md
#
# BUILD names the output folder, so that builds with different flags can stand side by side.

if_accepted = $(shell $(CC) -Werror $(1) -E -x c /dev/null >/dev/null 2>&1 && echo $(1))

IS_SMALL := $(filter-out 0,$(SMALL))
ifdef IS_SMALL
# Flash is compressed, and code packs better without these passes. With GCC 12 the line saves 7 %
# over -Os alone.
FOR_SIZE := -Os $(call if_accepted,-flto=auto -fuse-linker-plugin -fno-optimize-sibling-calls \
    -fno-ipa-ra -fno-shrink-wrap -fno-tree-tail-merge -fno-schedule-insns2 -fno-partial-inlining)
endif

BUILD      ?= build
PKG_CONFIG ?= pkg-config
CFLAGS     ?= $(or $(FOR_SIZE),-O2) -g

PACKAGES := libnl-genl-3.0 libpcap libconfig jansson libnftnl libmnl libmicrohttpd
# These are loaded with dlopen() on first use, so only their headers are needed here.
LOADED   := $(if $(IS_SMALL),,libsodium zlib)
WARNINGS := -Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes \
            -Wformat=2 -Wvla
SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

# The libraries' headers are system headers: their warnings are not ours.
INCLUDES := -Iinclude -I. $(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags $(PACKAGES) $(LOADED)))
# Without errno, sqrt() is an instruction on most processors, and libm need not be loaded for it.
LANGUAGE := -std=c11 -fno-math-errno -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 $(INCLUDES) $(WARNINGS)
LIBS     := -Wl,--as-needed $(shell $(PKG_CONFIG) --libs $(PACKAGES)) -lev -lm

# Hardening comes before the caller's flags, so that theirs win; HARDEN_CFLAGS= HARDEN_LDFLAGS=
# leaves it to them. _FORTIFY_SOURCE needs the optimiser, and hides calls from the sanitizers.
CC_MACROS := $(shell $(CC) $(CPPFLAGS) $(CFLAGS) -dM -E -x c /dev/null 2>/dev/null)
UNFORTIFIED := $(filter _FORTIFY_SOURCE,$(CC_MACROS)) $(filter -fsanitize=%,$(CFLAGS)) \
               $(if $(filter __OPTIMIZE__,$(CC_MACROS)),,-O0)

HARDEN_CFLAGS  := -fPIE -fstack-protector$(if $(IS_SMALL),,-strong) \
                  $(call if_accepted,-fstack-clash-protection) \
                  $(if $(strip $(UNFORTIFIED)),,-D_FORTIFY_SOURCE=2)
HARDEN_LDFLAGS := $(if $(filter -static%,$(LDFLAGS)),,-pie) -Wl,-z,relro,-z,now,-z,noexecstack

TEST_LIBS := -lcunit

ifdef IS_SMALL
# With -flto the linker generates the code, so it gets these too.
SMALL_CODE  := -ffunction-sections -fdata-sections -fno-asynchronous-unwind-tables -fno-plt
LANGUAGE    += -DQOLSR_SMALL $(SMALL_CODE)
LIBS        += -Wl,--gc-sections $(SMALL_CODE)
SMALL_OMITS := $(addprefix probe/source/,capture.c listener.c radiotap.c frame.c) \
               $(addprefix probe/air/,channel.c dcf.c talkers.c) probe/savefile/% \
               $(addprefix daemon/cli/probe/,file.c series.c spectrum.c)
endif

MAINS   := daemon/linux/main/main.c daemon/cli/main.c
SOURCES := $(filter-out $(MAINS) $(SMALL_OMITS),$(sort $(shell find probe qos daemon -name "*.c")))
SUPPORT := $(wildcard tests/support/*.c)
TESTS   := $(wildcard tests/unit/*.c tests/sim/*.c)
BENCHES := $(wildcard tests/bench/*.c)

objects  = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))
programs = $(patsubst %.c,$(BUILD)/%,$(1))

# Runs a command for each word, as $$0, on all cores. Each one's output stays in one piece.
run_each = echo $(1) | xargs -n 1 -P $$(nproc) \
    sh -c 'out=$$($(2) 2>&1); status=$$?; printf "%s\n" "$$out"; exit $$((status != 0))'

.PHONY: all test-programs unit bench-programs bench flags clean FORCE
.SECONDARY:
.DELETE_ON_ERROR:

all: $(BUILD)/qolsrd $(BUILD)/qolsr

# Writes a text to the target unless it has it, so that what depends on it is remade on a change.
remember = mkdir -p $(@D); [ "$$(cat $@ 2>/dev/null)" = '$(1)' ] || echo '$(1)' >$@

$(BUILD)/size: FORCE
	@$(call remember,$(if $(IS_SMALL),small,full))

$(BUILD)/obj/%.o: %.c $(BUILD)/size
	@mkdir -p $(@D)
	$(CC) $(LANGUAGE) $(HARDEN_CFLAGS) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c -o $@ $<

# Each program takes from an archive only what it calls, which keeps qolsrd free of the CLI's code.
$(BUILD)/libqolsr.a: $(call objects,$(SOURCES))
$(BUILD)/libsupport.a: $(call objects,$(SUPPORT))
$(BUILD)/%.a:
	rm -f $@
	$(AR) qcs $@ $^

$(BUILD)/qolsrd: $(call objects,daemon/linux/main/main.c) $(BUILD)/libqolsr.a
$(BUILD)/qolsr: $(call objects,daemon/cli/main.c) $(BUILD)/libqolsr.a
$(BUILD)/qolsrd $(BUILD)/qolsr:
	$(CC) $(HARDEN_LDFLAGS) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LIBS)

$(BUILD)/tests/%: $(BUILD)/obj/tests/%.o $(BUILD)/libsupport.a $(BUILD)/libqolsr.a
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LIBS) $(TEST_LIBS)

test-programs: $(call programs,$(TESTS))

# `make unit ONLY=wire` builds and runs the test programs whose path contains "wire".
unit: CHOSEN = $(foreach t,$(TESTS:%.c=$(BUILD)/asan/%),$(if $(findstring $(or $(ONLY),/),$(t)),$(t)))
unit:
	$(if $(strip $(CHOSEN)),,$(error no test program has "$(ONLY)" in its path))
	@$(MAKE) -s BUILD=$(BUILD)/asan CFLAGS='-O1 -g -Werror $(SANITIZE)' $(CHOSEN)
	@$(call run_each,$(CHOSEN),$$0)

bench-programs: all $(call programs,$(BENCHES))

bench: bench-programs
	@$(MAKE) -s SMALL=1 BUILD=$(BUILD)/small $(BUILD)/small/qolsrd
	@status=0; for bench in $(call programs,$(BENCHES)) $(wildcard tests/bench/*.py); do \
	    QOLSR_BUILD=$(BUILD) $$bench || status=1; done; exit $$status

flags:
	@echo $(LANGUAGE)

clean:
	rm -rf $(BUILD)

-include $(patsubst %.o,%.d,$(call objects,$(SOURCES) $(MAINS) $(SUPPORT) $(TESTS) $(BENCHES)))
-include $(wildcard configs/rules.mk daemon/*/rules.mk tests/*/rules.mk)
