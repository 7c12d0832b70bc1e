/* Requests to nl80211. They may block for seconds. Each returns 0 or an errno value. */
#ifndef QOLSR_WIFI_H
#define QOLSR_WIFI_H

#include "qolsr/nl80211.h"

/* All zeroes is a closed one; a request opens it. */
struct wifi {
    struct nl_sock *socket;
    int family;
};

void wifi_close(struct wifi *wifi);

int wifi_get_interface(struct wifi *wifi, unsigned index, struct wifi_iface *iface);
int wifi_get_survey(struct wifi *wifi, unsigned index, const struct wifi_iface *iface,
                    struct survey_reading *reading);

/* `stations` has room for MAX_STATIONS. */
int wifi_get_stations(struct wifi *wifi, unsigned index, const struct wifi_iface *iface,
                      struct station *stations, size_t *count);

/* On the radio of interface `index`. The kernel removes it, at the latest, when `wifi` closes. */
int wifi_add_monitor(struct wifi *wifi, unsigned index, const char *name);
int wifi_remove_interface(struct wifi *wifi, unsigned index);

#endif
