# make musl   SMALL=1 with OpenWrt's C library, and the tests that are nearest to that library

MUSL := $(BUILD)/musl
MUSL_TESTS := $(addprefix tests/unit/,addr config control daemon fib hosts text view)

# musl-gcc sees none of this machine's headers and libraries. It gets links to these alone, so
# that a use of glibc's headers, or of libsodium, fails.
MULTIARCH    = $(shell gcc -print-multiarch)
MUSL_HEADERS = linux asm-generic $(MULTIARCH)/asm libnl3/netlink libmnl libnftnl ev.h jansson.h \
    jansson_config.h libconfig.h microhttpd.h pcap pcap.h uthash.h utlist.h
MUSL_LIBS   := jansson config ev mnl nftnl nl-3 nl-genl-3

.PHONY: musl

# qolsr is compiled but not linked: Debian's libmicrohttpd needs far more of glibc. musl's own
# macros, such as CMSG_NXTHDR, do not pass -Wconversion.
musl:
	@mkdir -p $(MUSL)/include $(MUSL)/lib
	@ln -sf $(addprefix /usr/include/,$(MUSL_HEADERS)) $(MUSL)/include
	@ln -sf $(MUSL_LIBS:%=/usr/lib/$(MULTIARCH)/lib%.so*) $(MUSL)/lib
	@musl-gcc -D_GNU_SOURCE -shared -fPIC -o $(MUSL)/lib/libglibc.so tests/musl/glibc.c
	@$(MAKE) -s SMALL=1 BUILD=$(MUSL) CC=musl-gcc TEST_LIBS= \
	    CFLAGS='-Os -Werror -Wno-conversion' \
	    INCLUDES='-Iinclude -I. -Itests/mips -isystem $(MUSL)/include' \
	    LDFLAGS='-L$(MUSL)/lib -Wl,-rpath,$(abspath $(MUSL)/lib),--disable-new-dtags' \
	    LIBS='-Wl,--allow-shlib-undefined -lglibc $(MUSL_LIBS:%=-l%)' \
	    $(MUSL)/qolsrd $(MUSL)/obj/daemon/cli/main.o $(addprefix $(MUSL)/,$(MUSL_TESTS))
	@$(call run_each,$(MUSL_TESTS),$(MUSL)/$$0)
	@QOLSR_BUILD=$(BUILD) tests/run.py tests/musl
