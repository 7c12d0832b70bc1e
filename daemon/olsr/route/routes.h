/* The routing table (RFC 3626, 10). spf.h has the search behind it. */
#ifndef QOLSR_OLSR_ROUTES_H
#define QOLSR_OLSR_ROUTES_H

#include "daemon/olsr/timer.h"

typedef ARRAY(struct olsr_route) route_list;

void routes_run(struct olsr *node);

#endif
