/* The headers that older capture tools put before an 802.11 frame, in place of radiotap's. */
#ifndef QOLSR_HEADERS_H
#define QOLSR_HEADERS_H

#include "qolsr/radiotap.h"
#include "qolsr/savefile.h"

enum {
    LINKTYPE_802_11 = 105,
    LINKTYPE_PRISM = 119,
    LINKTYPE_RADIOTAP = 127,
    LINKTYPE_AVS = 163,
    LINKTYPE_PPI = 192,
};

/* Whether records of this type can tell a frame's rate. */
bool headers_have_rates(unsigned link_type);

/*
 * Reads a record, and returns its link type or, if it wraps another, that one's. A malformed one
 * leaves `frame` all zeroes. Prism and AVS do not say whether frames have their FCS: `has_fcs`,
 * false at first, learns that from those whose length is known.
 */
unsigned headers_parse(const struct record *record, bool *has_fcs, struct frame *frame);

#endif
