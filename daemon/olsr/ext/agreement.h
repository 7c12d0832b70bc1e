/* Finding neighbours that differ from us in a setting on which the mesh must agree. */
#ifndef QOLSR_OLSR_AGREEMENT_H
#define QOLSR_OLSR_AGREEMENT_H

#include "daemon/olsr/extension.h"

struct agreement {
    struct addr policy_rival, settings_rival; /* whom the two warnings are about */
    time_ms tell_until;                       /* even if our settings are the defaults */
    struct rate rate;
};

extern const struct extension agreement_extension;

void agreement_run(struct olsr *node);

#endif
