$(BUILD)/tests/sim/engine_faults: override LDFLAGS += -Wl,--wrap=calloc,--wrap=malloc
