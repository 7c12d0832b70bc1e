/* What we read from nl80211's messages. Each takes one whole netlink message, aligned. No I/O. */
#ifndef QOLSR_NL80211_H
#define QOLSR_NL80211_H

#include "qolsr/survey.h"

struct wifi_iface {
    uint32_t type;          /* enum nl80211_iftype */
    uint32_t frequency_mhz; /* 0: not on a channel, or the driver does not say */
    uint16_t narrow_mhz;    /* 5 or 10 on such a channel; otherwise 0 */
};

bool nl80211_parse_interface(const void *message, size_t size, struct wifi_iface *iface);

/* Takes each message of a dump in turn, and leaves the channel in use in `reading`. */
void nl80211_parse_survey(const void *message, size_t size, const struct wifi_iface *iface,
                          struct survey_reading *reading);

bool nl80211_parse_station(const void *message, size_t size, const struct wifi_iface *iface,
                           struct station *station);

/* The same for kernels before 6.7, which scale the legacy rates of a narrow channel themselves. */
bool nl80211_parse_scaled_station(const void *message, size_t size, const struct wifi_iface *iface,
                                  struct station *station);

/* The 802.11 and LLC headers, which mac80211 counts in the bytes that it sends. */
unsigned nl80211_header_bytes(const struct wifi_iface *iface);

/* False for a driver that leaves its channel to answer a survey. */
bool nl80211_may_survey(const char *driver);

#endif
