#include "qolsr/nl80211.h"

#include <linux/nl80211.h>

#include "bitrate.h"
#include "qolsr/quirks.h"

#define ATTR_MLO_LINKS 312 /* NL80211_ATTR_MLO_LINKS, which headers before Linux 6.0 lack */

static void parse_channel(struct attributes list, struct wifi_iface *iface)
{
    uint32_t width = number32(list, NL80211_ATTR_CHANNEL_WIDTH);

    iface->frequency_mhz = number32(list, NL80211_ATTR_WIPHY_FREQ);
    iface->narrow_mhz = width == NL80211_CHAN_WIDTH_5 ? 5 : width == NL80211_CHAN_WIDTH_10 ? 10 : 0;
}

bool nl80211_parse_interface(const void *message, size_t size, struct wifi_iface *iface)
{
    struct attributes list = of_message(message, size), links = nested(list, ATTR_MLO_LINKS), link;

    *iface = (struct wifi_iface){.type = number32(list, NL80211_ATTR_IFTYPE)};
    parse_channel(list, iface);

    /* A multi-link interface has a channel for each link. The first stands for it. */
    while (!iface->frequency_mhz && take_nested(&links, &link))
        parse_channel(link, iface);
    return find(list, NL80211_ATTR_IFTYPE);
}

void nl80211_parse_survey(const void *message, size_t size, const struct wifi_iface *iface,
                          struct survey_reading *reading)
{
    static const int types[SURVEY_COUNTERS] = {
        [SURVEY_TIME] = NL80211_SURVEY_INFO_TIME,
        [SURVEY_BUSY] = NL80211_SURVEY_INFO_TIME_BUSY,
        [SURVEY_RX] = NL80211_SURVEY_INFO_TIME_RX,
        [SURVEY_TX] = NL80211_SURVEY_INFO_TIME_TX,
    };
    struct attributes info = nested(of_message(message, size), NL80211_ATTR_SURVEY_INFO);
    uint32_t frequency_mhz = number32(info, NL80211_SURVEY_INFO_FREQUENCY);

    reading->listed |= info.first != NULL;

    /* A scan moves IN_USE about, and some drivers never set it. */
    if (iface->frequency_mhz ? frequency_mhz != iface->frequency_mhz
                             : !find(info, NL80211_SURVEY_INFO_IN_USE))
        return;
    reading->in_use = true;
    reading->frequency_mhz = frequency_mhz;
    for (size_t i = 0; i < SURVEY_COUNTERS; i++) {
        reading->has[i] = find(info, types[i]);
        reading->ms[i] = number(info, types[i], 0);
    }
}

unsigned nl80211_header_bytes(const struct wifi_iface *iface)
{
    return iface->type == NL80211_IFTYPE_MESH_POINT ? 46 : 34;
}

static struct station parse_info(struct attributes info, const struct wifi_iface *iface,
                                 bool scaled)
{
    uint8_t signal = number8(info, NL80211_STA_INFO_SIGNAL_AVG);

    if (!signal)
        signal = number8(info, NL80211_STA_INFO_SIGNAL);

    /* EXPECTED_THROUGHPUT is left alone: it is often absent, and sometimes stuck. */
    return (struct station){
        .signal_dbm = (int8_t)(signal < 128 ? signal : signal - 256),
        .tx_rate = bitrate_parse(nested(info, NL80211_STA_INFO_TX_BITRATE), iface, scaled),
        .rx_rate = bitrate_parse(nested(info, NL80211_STA_INFO_RX_BITRATE), iface, scaled),
        .tx_packets = number32(info, NL80211_STA_INFO_TX_PACKETS),
        .tx_bytes = (uint32_t)number(info, NL80211_STA_INFO_TX_BYTES64,
                                     number(info, NL80211_STA_INFO_TX_BYTES, 0)),
        .tx_retries = number32(info, NL80211_STA_INFO_TX_RETRIES),
        .tx_failures = number32(info, NL80211_STA_INFO_TX_FAILED),
        .rx_packets = number32(info, NL80211_STA_INFO_RX_PACKETS),
        .rx_bytes = (uint32_t)number(info, NL80211_STA_INFO_RX_BYTES64,
                                     number(info, NL80211_STA_INFO_RX_BYTES, 0)),
    };
}

/* Many multi-link radios use one link at a time, so counters add up and rates do not. */
static void add_link(struct station *sum, const struct station *link)
{
    if (phy_kbps(&link->tx_rate) > phy_kbps(&sum->tx_rate))
        sum->tx_rate = link->tx_rate;
    if (phy_kbps(&link->rx_rate) > phy_kbps(&sum->rx_rate))
        sum->rx_rate = link->rx_rate;
    if (link->signal_dbm && (!sum->signal_dbm || link->signal_dbm > sum->signal_dbm))
        sum->signal_dbm = link->signal_dbm;
    sum->tx_packets += link->tx_packets;
    sum->tx_bytes += link->tx_bytes;
    sum->tx_retries += link->tx_retries;
    sum->tx_failures += link->tx_failures;
    sum->rx_packets += link->rx_packets;
    sum->rx_bytes += link->rx_bytes;
}

/* Takes from the links of a multi-link station what it does not give for the whole. */
static void complete_from_links(struct station *station, struct attributes links,
                                const struct wifi_iface *iface)
{
    struct station sum = {0};

    for (struct attributes link; take_nested(&links, &link);) {
        struct station part = parse_info(nested(link, NL80211_ATTR_STA_INFO), iface, false);

        add_link(&sum, &part);
    }

    struct station whole = *station;

    if (!whole.tx_packets && !whole.rx_packets && (sum.tx_packets || sum.rx_packets))
        *station = sum;
    station->tx_rate = whole.tx_rate.phy ? whole.tx_rate : sum.tx_rate;
    station->rx_rate = whole.rx_rate.phy ? whole.rx_rate : sum.rx_rate;
    station->signal_dbm = (int8_t)(whole.signal_dbm ? whole.signal_dbm : sum.signal_dbm);
}

static bool parse_station(struct attributes list, const struct wifi_iface *iface, bool scaled,
                          struct station *station)
{
    struct attributes info = nested(list, NL80211_ATTR_STA_INFO);
    struct attributes links = nested(list, ATTR_MLO_LINKS);
    const struct nlattr *mac = find(list, NL80211_ATTR_MAC);

    if (!mac || nla_len(mac) != MAC_SIZE || (!info.first && !links.first))
        return false;
    *station = parse_info(info, iface, scaled);
    complete_from_links(station, links, iface);
    station->tx_bytes -= station->tx_packets * nl80211_header_bytes(iface);
    station->rx_bytes -= station->rx_packets * nl80211_header_bytes(iface);
    memcpy(station->mac, nla_data(mac), MAC_SIZE);
    return true;
}

bool nl80211_parse_station(const void *message, size_t size, const struct wifi_iface *iface,
                           struct station *station)
{
    return parse_station(of_message(message, size), iface, false, station);
}

bool nl80211_parse_scaled_station(const void *message, size_t size, const struct wifi_iface *iface,
                                  struct station *station)
{
    return parse_station(of_message(message, size), iface, true, station);
}

bool nl80211_may_survey(const char *driver)
{
    return !(quirks_of_driver(driver) & QUIRK_BIT(QUIRK_SURVEY_RETUNES));
}
