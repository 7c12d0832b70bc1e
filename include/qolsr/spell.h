/* How values are spelt in all our JSON. Each gives a new value, or NULL when memory is short. */
#ifndef QOLSR_SPELL_H
#define QOLSR_SPELL_H

#include <jansson.h>

#include "qolsr/addr.h"

json_t *spell_addr(const struct addr *addr);
json_t *spell_prefix(const struct prefix *prefix);

/* `part / whole`, to three decimals. */
json_t *spell_ratio(uint32_t part, uint32_t whole);

/* These give null for what the engine does not know. */
json_t *spell_name(const char *name);
json_t *spell_etx(uint32_t etx);
json_t *spell_kbps(uint32_t kbps);
json_t *spell_ms(uint32_t us);

#endif
