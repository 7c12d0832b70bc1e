#include "qolsr/nl80211.h"

#include <linux/nl80211.h>
#include <netlink/attr.h>
#include <netlink/genl/genl.h>

#include "qolsr/quirks.h"

/* A run of attributes; empty when `first` is NULL. */
struct attributes {
    const struct nlattr *first;
    int size;
};

static struct attributes of_message(const void *message, size_t size)
{
    size_t headers = NLMSG_HDRLEN + GENL_HDRLEN;

    if (size < headers || size > INT32_MAX)
        return (struct attributes){0};
    return (struct attributes){(const void *)((const uint8_t *)message + headers),
                               (int)(size - headers)};
}

static const struct nlattr *find(struct attributes list, int type)
{
    return list.first ? nla_find(list.first, list.size, type) : NULL;
}

static struct attributes nested(struct attributes list, int type)
{
    const struct nlattr *found = find(list, type);

    return found ? (struct attributes){nla_data(found), nla_len(found)} : (struct attributes){0};
}

/* An unsigned number of any width; `otherwise` if it is missing or no number. */
static uint64_t number(struct attributes list, int type, uint64_t otherwise)
{
    const struct nlattr *found = find(list, type);

    switch (found ? nla_len(found) : 0) {
    case 1:
        return nla_get_u8(found);
    case 2:
        return nla_get_u16(found);
    case 4:
        return nla_get_u32(found);
    case 8:
        return nla_get_u64(found);
    default:
        return otherwise;
    }
}

static uint32_t number32(struct attributes list, int type)
{
    return (uint32_t)number(list, type, 0);
}

static uint8_t number8(struct attributes list, int type)
{
    return (uint8_t)number(list, type, 0);
}

bool nl80211_parse_interface(const void *message, size_t size, struct wifi_iface *iface)
{
    struct attributes list = of_message(message, size);
    uint32_t width = number32(list, NL80211_ATTR_CHANNEL_WIDTH);

    *iface = (struct wifi_iface){
        .type = number32(list, NL80211_ATTR_IFTYPE),
        .frequency_mhz = number32(list, NL80211_ATTR_WIPHY_FREQ),
        .narrow_mhz = width == NL80211_CHAN_WIDTH_5    ? 5
                      : width == NL80211_CHAN_WIDTH_10 ? 10
                                                       : 0,
    };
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

static uint16_t width_mhz(struct attributes info)
{
    if (find(info, NL80211_RATE_INFO_160_MHZ_WIDTH) ||
        find(info, NL80211_RATE_INFO_80P80_MHZ_WIDTH))
        return 160;
    if (find(info, NL80211_RATE_INFO_80_MHZ_WIDTH))
        return 80;
    return find(info, NL80211_RATE_INFO_40_MHZ_WIDTH) ? 40 : 20;
}

static struct phy_rate parse_rate(struct attributes info, const struct wifi_iface *iface)
{
    uint64_t units =
        number(info, NL80211_RATE_INFO_BITRATE32, number(info, NL80211_RATE_INFO_BITRATE, 0));
    uint32_t kbps = (uint32_t)MIN(units, UINT32_MAX / 100) * 100;
    struct phy_rate rate = {
        .band_2ghz = iface->frequency_mhz && iface->frequency_mhz < 3000,
        .width_mhz = width_mhz(info),
        .guard_ns = find(info, NL80211_RATE_INFO_SHORT_GI) ? 400 : 800,
    };

    if (find(info, NL80211_RATE_INFO_HE_MCS)) {
        rate.phy = PHY_HE;
        rate.mcs = number8(info, NL80211_RATE_INFO_HE_MCS);
        rate.streams = number8(info, NL80211_RATE_INFO_HE_NSS);
        rate.guard_ns = (uint16_t)(800 << MIN(number8(info, NL80211_RATE_INFO_HE_GI), 2));
        rate.dcm = number8(info, NL80211_RATE_INFO_HE_DCM);
    } else if (find(info, NL80211_RATE_INFO_VHT_MCS)) {
        rate.phy = PHY_VHT;
        rate.mcs = number8(info, NL80211_RATE_INFO_VHT_MCS);
        rate.streams = number8(info, NL80211_RATE_INFO_VHT_NSS);
    } else if (find(info, NL80211_RATE_INFO_MCS)) {
        rate.phy = PHY_HT;
        rate.mcs = number8(info, NL80211_RATE_INFO_MCS);
    } else if (kbps) {
        rate = phy_legacy(kbps, rate.band_2ghz);
        rate.width_mhz = iface->narrow_mhz;
    }
    if (phy_kbps(&rate))
        return rate;

    /* The driver gives a speed alone, or one of a newer PHY. */
    return kbps ? phy_nearest(PHY_VHT, kbps, rate.band_2ghz) : (struct phy_rate){0};
}

unsigned nl80211_header_bytes(const struct wifi_iface *iface)
{
    return iface->type == NL80211_IFTYPE_MESH_POINT ? 46 : 34;
}

bool nl80211_parse_station(const void *message, size_t size, const struct wifi_iface *iface,
                           struct station *station)
{
    struct attributes list = of_message(message, size), info = nested(list, NL80211_ATTR_STA_INFO);
    const struct nlattr *mac = find(list, NL80211_ATTR_MAC);

    if (!mac || nla_len(mac) != MAC_SIZE || !info.first)
        return false;

    uint8_t signal = number8(info, NL80211_STA_INFO_SIGNAL_AVG);

    if (!signal)
        signal = number8(info, NL80211_STA_INFO_SIGNAL);

    /* EXPECTED_THROUGHPUT is left alone: it is often absent, and sometimes stuck. */
    *station = (struct station){
        .signal_dbm = (int8_t)(signal < 128 ? signal : signal - 256),
        .tx_rate = parse_rate(nested(info, NL80211_STA_INFO_TX_BITRATE), iface),
        .rx_rate = parse_rate(nested(info, NL80211_STA_INFO_RX_BITRATE), iface),
        .tx_packets = number32(info, NL80211_STA_INFO_TX_PACKETS),
        .tx_bytes = (uint32_t)number(info, NL80211_STA_INFO_TX_BYTES64,
                                     number(info, NL80211_STA_INFO_TX_BYTES, 0)),
        .tx_retries = number32(info, NL80211_STA_INFO_TX_RETRIES),
        .tx_failures = number32(info, NL80211_STA_INFO_TX_FAILED),
        .rx_packets = number32(info, NL80211_STA_INFO_RX_PACKETS),
        .rx_bytes = (uint32_t)number(info, NL80211_STA_INFO_RX_BYTES64,
                                     number(info, NL80211_STA_INFO_RX_BYTES, 0)),
    };
    station->tx_bytes -= station->tx_packets * nl80211_header_bytes(iface);
    station->rx_bytes -= station->rx_packets * nl80211_header_bytes(iface);
    memcpy(station->mac, nla_data(mac), MAC_SIZE);
    return true;
}

bool nl80211_may_survey(const char *driver)
{
    return !(quirks_of_driver(driver) & QUIRK_BIT(QUIRK_SURVEY_RETUNES));
}
