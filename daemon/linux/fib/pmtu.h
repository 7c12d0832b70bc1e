/*
 * IPv6 notes a path's MTU on the route that the sending socket finds, and knows nothing of the
 * route that our mark gives the packet afterwards. But it shows "packet too big" to raw sockets as
 * well, and notes the MTU on the route that their mark leads to. These sockets are never read.
 */
#ifndef QOLSR_PMTU_H
#define QOLSR_PMTU_H

#include "qolsr/base.h"

#define PMTU_MAX_MARKS 8

/* All zeroes: there are none. */
struct pmtu {
    struct pmtu_mark {
        uint32_t mark;
        int fds[2];
    } marks[PMTU_MAX_MARKS];
};

/* Keeps sockets for these marks alone. A mark of 0 stands for none. */
void pmtu_follow(struct pmtu *pmtu, const uint32_t marks[PMTU_MAX_MARKS]);

#endif
