/* IPsec policies can compare a packet's mark, as policy rules do. Ours must not hide it from them.
 */
#ifndef QOLSR_IPSEC_H
#define QOLSR_IPSEC_H

#include "daemon/linux/loop.h"
#include "rules.h"

/* All zeroes is a valid start. */
struct ipsec {
    struct ev_loop *loop; /* NULL before the first update */
    struct nl_sock *sock; /* NULL if the kernel has no IPsec */
    ev_io watcher;
    bool outdated;
    mark_matches marks;
};

/* Reads the policies' marks if they may have changed. True if it did. */
bool ipsec_update(struct ipsec *ipsec, struct ev_loop *loop);
void ipsec_close(struct ipsec *ipsec);

#endif
