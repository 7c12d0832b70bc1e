/* Spreading hostnames (names.c), and who holds which (directory.c). */
#ifndef QOLSR_OLSR_NAMES_H
#define QOLSR_OLSR_NAMES_H

#include "daemon/olsr/extension.h"

struct originator_name {
    char *text;         /* NULL if unknown */
    time_ms flood_from; /* before this, the mesh has heard it lately */
    time_ms news_until; /* it changed, so TCs and copies repeat it */
    time_ms asked_at;   /* by a neighbour */
    uint8_t asks;       /* how often we asked for it */
    bool wanted;        /* a neighbour asked for it */
};

struct names {
    time_ms own_news_until;
    bool own_wanted;
    unsigned disavowals; /* without a name: tries left to rid the mesh of one that we had */
    uint32_t backoff_ms;
    struct rate rate;
    bool dirty;     /* the host has yet to hear of a change */
    bool unchecked; /* for conflicts */
};

extern const struct extension names_extension;

void names_ask(struct olsr *node);
void names_disavow(struct olsr *node);
void names_tell(struct olsr *node);
void names_report_conflicts(struct olsr *node);

#endif
