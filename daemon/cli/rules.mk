# The page of `qolsr compare --html`, with its style and script in place, as an array in C.
$(BUILD)/report_page.c: $(addprefix daemon/cli/report.,html css js) daemon/cli/rules.mk
	@mkdir -p $(@D)
	{ echo 'const unsigned char report_page[] = {'; \
	  sed -e '/^<style>$$/r $(word 2,$^)' -e '/^<script>$$/r $(word 3,$^)' $< | \
	      od -An -v -tu1 | sed 's/[0-9][0-9]*/&,/g'; \
	  echo '0};'; } >$@

$(BUILD)/libqolsr.a: $(call objects,$(BUILD)/report_page.c)

$(BUILD)/qolsr: LIBS += -pthread
