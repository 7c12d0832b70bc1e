/* What jsoninfo and txtinfo share: the text is made from the JSON. */
#ifndef QOLSR_EXPORT_OLSRD_H
#define QOLSR_EXPORT_OLSRD_H

#include "formats.h"

/* olsrd's LINK_COST_BROKEN, by which LuCI knows a dead link. */
#define BROKEN_COST 4194304.0

/* A new document with the tables that a request such as "/links/routes/ipv6" names. */
enum format_result olsrd_tables(struct views *views, const char *request, json_t **document);

#endif
