/* A station's rate, as nl80211 describes it. */
#ifndef QOLSR_BITRATE_H
#define QOLSR_BITRATE_H

#include "attributes.h"
#include "qolsr/nl80211.h"

/*
 * From the attributes in TX_BITRATE or RX_BITRATE; PHY_UNKNOWN if they make no rate. `is_scaled`:
 * the kernel gives the legacy rates of a narrow channel as they are.
 */
struct phy_rate bitrate_parse(struct attributes info, const struct wifi_iface *iface,
                              bool is_scaled);

#endif
