# make install     under PREFIX, staged in DESTDIR if that is set; docs/install.md lists the files
# make uninstall   with the same variables
# make deb         a Debian package, in BUILD
#
# Nothing here runs a program that was just built, which may be for another machine.

PREFIX ?= /usr/local

# A system-wide install reads /etc; any other keeps to its prefix.
sysconfdir    ?= $(if $(filter /usr /usr/local,$(PREFIX:/=)),/etc,$(PREFIX)/etc)
runstatedir   ?= /run
bindir        ?= $(PREFIX)/bin
sbindir       ?= $(PREFIX)/sbin
datadir       ?= $(PREFIX)/share
mandir        ?= $(datadir)/man
docdir        ?= $(datadir)/doc/qolsr
completiondir ?= $(datadir)/bash-completion/completions
unitdir       ?= $(PREFIX)/lib/systemd/system

INSTALL ?= install
VERSION := $(shell sed -n 's/.*define QOLSR_VERSION "\(.*\)"/\1/p' include/qolsr/base.h)

UNITS     := $(if $(unitdir),$(notdir $(wildcard configs/systemd/*.service)))
MAN_PAGES := $(patsubst docs/man/%.md,%,$(wildcard docs/man/*.md))

# These keep their paths under docdir, so that the links between them work.
DOCS := $(wildcard README.md docs/*.md docs/*.png docs/evaluation/*.svg configs/*.conf \
                   configs/topologies/*)

.PHONY: install uninstall deb

# The objects that hold these two paths are compiled again when one changes, and only they.
PATH_OBJECTS := $(call objects,$(shell grep -lE 'CONFIG_DEFAULT_(FILE|RUN_DIR)' $(SOURCES) $(MAINS)))
$(PATH_OBJECTS): LANGUAGE += -DSYSCONFDIR='"$(sysconfdir)"' -DRUNSTATEDIR='"$(runstatedir)"'
$(PATH_OBJECTS): $(BUILD)/paths
$(BUILD)/paths: FORCE
	@$(call remember,$(sysconfdir) $(runstatedir))

relocate = sed -e 's|/etc/qolsr/|$(sysconfdir)/qolsr/|' -e 's|/run/qolsr|$(runstatedir)/qolsr|' \
    -e 's|/usr/sbin/qolsr|$(sbindir)/qolsr|' -e 's|/usr/bin/qolsr|$(bindir)/qolsr|' \
    -e 's|/usr/share/doc/qolsr|$(docdir)|'

# The example without its interface, so that nothing is routed until someone names one.
config_file  = $(DESTDIR)$(sysconfdir)/qolsr/qolsrd.conf
first_config = $(relocate) -e '/^interfaces = (/,/^);/s/^./\#&/' \
    -e 's/^\#interfaces = (/\# To begin, uncomment this list and name your mesh interface.\n&/' \
    configs/qolsrd.conf

install: all
	$(INSTALL) -D -m 755 $(BUILD)/qolsrd '$(DESTDIR)$(sbindir)/qolsrd'
	$(INSTALL) -D -m 755 $(BUILD)/qolsr '$(DESTDIR)$(bindir)/qolsr'
	$(INSTALL) -D -m 644 configs/wireshark/qolsr.lua '$(DESTDIR)$(datadir)/qolsr/qolsr.lua'
	$(INSTALL) -D -m 644 configs/bash/qolsr.bash '$(DESTDIR)$(completiondir)/qolsr'
	ln -sf qolsr '$(DESTDIR)$(completiondir)/qolsrd'
	@set -e; for file in $(DOCS); do $(INSTALL) -D -m 644 $$file '$(DESTDIR)$(docdir)'/$$file; done
	@set -e; umask 022; for unit in $(UNITS); do \
	    mkdir -p '$(DESTDIR)$(unitdir)'; \
	    $(relocate) configs/systemd/$$unit >'$(DESTDIR)$(unitdir)'/$$unit; done
	@set -e; umask 022; for page in $(MAN_PAGES); do \
	    folder='$(DESTDIR)$(mandir)'/man$${page##*.}; mkdir -p "$$folder"; \
	    text=$$(awk -v page=$$page -v version=$(VERSION) -f scripts/man.awk docs/man/$$page.md); \
	    printf '%s\n' "$$text" | $(relocate) >"$$folder/$$page"; done
	@set -e; umask 022; mkdir -p '$(DESTDIR)$(sysconfdir)/qolsr'; \
	if [ -e '$(config_file)' ] || [ -L '$(config_file)' ]; then echo 'Keeping $(config_file)'; \
	else $(first_config) >'$(config_file)'; fi

uninstall:
	rm -f '$(DESTDIR)$(sbindir)/qolsrd' '$(DESTDIR)$(bindir)/qolsr' \
	    '$(DESTDIR)$(datadir)/qolsr/qolsr.lua' \
	    '$(DESTDIR)$(completiondir)/qolsr' '$(DESTDIR)$(completiondir)/qolsrd'
	@for file in $(DOCS); do rm -f '$(DESTDIR)$(docdir)'/$$file; done
	@for unit in $(UNITS); do rm -f '$(DESTDIR)$(unitdir)'/$$unit; done
	@for page in $(MAN_PAGES); do rm -f '$(DESTDIR)$(mandir)'/man$${page##*.}/$$page; done
	@if $(first_config) | cmp -s - '$(config_file)'; then rm '$(config_file)'; \
	elif [ -e '$(config_file)' ]; then echo 'Keeping $(config_file), which has been edited'; fi
	@rmdir $(foreach folder,configs/topologies configs docs/evaluation docs, \
	    '$(DESTDIR)$(docdir)/$(folder)') \
	    '$(DESTDIR)$(docdir)' '$(DESTDIR)$(datadir)/qolsr' '$(DESTDIR)$(sysconfdir)/qolsr' \
	    2>/dev/null || true

# Debian's tools write beside and into the tree that they build, so they get a copy. This make's
# own flags and variables must not reach theirs.
DEB_TREE := $(BUILD)/deb/qolsr-$(VERSION)

deb:
	rm -rf $(BUILD)/deb
	mkdir -p $(DEB_TREE)
	cp -R Makefile LICENSE $(wildcard README.md) configs daemon docs include probe qos scripts $(DEB_TREE)
	cp -RL configs/debian $(DEB_TREE)
	time=$${SOURCE_DATE_EPOCH:-$$(git log -1 --format=%ct 2>/dev/null || date +%s)}; \
	sed -e 's/@VERSION@/$(VERSION)/' -e "s/@DATE@/$$(date -uR -d @$$time)/" \
	    configs/debian/changelog >$(DEB_TREE)/debian/changelog
	cd $(DEB_TREE) && env -u MAKEFLAGS -u MAKELEVEL -u BUILD -u DESTDIR \
	    dpkg-buildpackage --build=binary --no-sign $(DEB_FLAGS)
	mv $(BUILD)/deb/*.deb $(BUILD)
