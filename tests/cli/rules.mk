# A simulated node behind a control socket. The tests that need it have it made.
$(BUILD)/tests/cli/serve: $(call objects,tests/cli/serve.c) $(BUILD)/libqolsr.a
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LIBS)

-include $(BUILD)/obj/tests/cli/serve.d
