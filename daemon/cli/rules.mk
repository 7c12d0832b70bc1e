# The page of `qolsr compare --html`, with its style and script in place, as an array in C.
$(BUILD)/report_page.c: $(addprefix daemon/cli/sim/report.,html css js) daemon/cli/rules.mk
	@mkdir -p $(@D)
	{ echo 'const unsigned char report_page[] = {'; \
	  sed -e '/^<style>$$/r $(word 2,$^)' -e '/^<script>$$/r $(word 3,$^)' $< | \
	      od -An -v -tu1 | sed 's/[0-9][0-9]*/&,/g'; \
	  echo '0};'; } >$@

$(BUILD)/libqolsr.a: $(call objects,$(BUILD)/report_page.c)

$(BUILD)/qolsr: LIBS += -pthread

# The files of `qolsr web`, likewise.
WEB := daemon/cli/web/page
embed = echo 'const char $(1)[] = {'; for file in $(2); do cat $$file; echo; done | \
        od -An -v -to1 | sed "s/[0-7][0-7]*/'\\\\&',/g"; echo '0};';
WEB_SCRIPTS := $(addprefix $(WEB)/,dom.js map.js panels.js page.js)
WEB_LIBRARY := $(foreach part,dispatch quadtree timer force,$(WEB)/d3/d3-$(part).min.js)

$(BUILD)/web_files.c: $(WEB)/index.html $(WEB)/page.css $(WEB_SCRIPTS) $(WEB_LIBRARY) daemon/cli/rules.mk
	@mkdir -p $(@D)
	@{ $(call embed,web_index,$(WEB)/index.html) $(call embed,web_style,$(WEB)/page.css) \
	   $(call embed,web_script,$(WEB_SCRIPTS)) \
	   $(call embed,web_library,$(WEB_LIBRARY)) $(call embed,web_licence,$(WEB)/d3/LICENSE) } >$@

$(BUILD)/libqolsr.a: $(call objects,$(BUILD)/web_files.c)
