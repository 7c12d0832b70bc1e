/* One qolsrd per network namespace, whatever its RUN_DIR. */
#ifndef QOLSR_CLAIM_H
#define QOLSR_CLAIM_H

#include "daemon/linux/loop.h"

/* False if another is running. The claim ends with watch_close(), or with the process. */
bool claim_namespace(struct ev_loop *loop, ev_io *claim, const struct logger *log,
                     struct error *error);

#endif
