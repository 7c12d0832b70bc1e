# make fuzz [SECONDS=600] [ONLY=engine]   runs each libFuzzer target that long, under ASan and UBSan

FUZZERS := $(wildcard tests/fuzz/*.c)

# Instrumenting the rest would only lengthen the build.
FUZZED := $(filter-out daemon/linux/% daemon/cli/%,$(SOURCES)) \
    $(addprefix daemon/cli/probe/,datagram.c describe.c) $(filter-out %/command.c,$(wildcard daemon/cli/import/*.c))

.PHONY: fuzzers fuzz

$(BUILD)/tests/fuzz/%: override LDFLAGS += -fsanitize=fuzzer
$(call programs,$(FUZZERS)): $(BUILD)/%: $(BUILD)/obj/%.o $(BUILD)/libqolsr.a
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LIBS)

fuzzers:
	@$(MAKE) -s CC=clang BUILD=$(BUILD)/fuzz CFLAGS='-O1 -g -Werror $(SANITIZE) -fsanitize=fuzzer-no-link' \
	    SOURCES='$(FUZZED)' $(FUZZERS:%.c=$(BUILD)/fuzz/%)

fuzz: all fuzzers
	FUZZ_SECONDS=$(or $(SECONDS),600) QOLSR_BUILD=$(BUILD) tests/run.py --jobs $$(nproc) tests/fuzz $(ONLY)

-include $(patsubst %.o,%.d,$(call objects,$(FUZZERS)))
