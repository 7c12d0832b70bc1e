/* The node's copy of its settings, and what follows from them. */
#ifndef QOLSR_OLSR_SETTINGS_H
#define QOLSR_OLSR_SETTINGS_H

#include "daemon/olsr/timer.h"

struct iface;

typedef ARRAY(struct prefix) prefix_list;

/* Copies the settings and derives the profile and policies. False, unchanged, without memory. */
bool settings_adopt(struct olsr *node, const struct olsr_settings *settings);
void settings_free(struct olsr *node);

/* Whether `accept` and `deny` allow a route to this destination. */
bool settings_permit(const struct olsr *node, const struct prefix *destination, bool announced);

/* On an interface, or (NULL) as the node has them. */
uint32_t hello_interval_ms(const struct olsr *node, const struct iface *iface);
uint32_t hello_validity_ms(const struct olsr *node, const struct iface *iface);

enum gateway_mode gateway_mode(const struct olsr *node);

#endif
