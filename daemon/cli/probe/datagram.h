/* Finds the UDP datagram of OLSR in a captured frame. */
#ifndef QOLSR_DATAGRAM_H
#define QOLSR_DATAGRAM_H

#include "qolsr/addr.h"

struct datagram {
    struct addr source, destination;
    const uint8_t *payload;
    size_t size;
    const char *problem; /* why the payload is not all there, or NULL */
};

/* `link_type` is one of libpcap's DLT_ values. */
bool datagram_link_is_known(int link_type);

/* False if the frame, which may be anything, is not UDP from or to OLSR's port. */
bool datagram_find(int link_type, const uint8_t *frame, size_t size, struct datagram *datagram);

#endif
