#include "bitrate.h"

#include <linux/nl80211.h>

/* The rest of enum nl80211_rate_info, which older headers lack. */
enum {
    RATE_320_MHZ = NL80211_RATE_INFO_HE_RU_ALLOC + 1,
    RATE_EHT_MCS,
    RATE_EHT_NSS,
    RATE_EHT_GI,
    RATE_EHT_RU_ALLOC,
    RATE_S1G_MCS,
    RATE_S1G_NSS,
    RATE_1_MHZ,
    RATE_2_MHZ,
    RATE_4_MHZ,
    RATE_8_MHZ,
    RATE_16_MHZ,
};

/* By the values of HE_RU_ALLOC and EHT_RU_ALLOC. */
static const uint16_t he_tones[16] = {26, 52, 106, 242, 484, 996, 1992};
static const uint16_t eht_tones[16] = {26,  52,   78,   106,  132,  242,  484,  726,
                                       996, 1480, 1722, 1992, 2476, 2988, 3472, 3984};

/* The attributes of each PHY; 0 where it has none. */
static const struct family {
    enum phy phy;
    int mcs, streams, guard, unit;
    const uint16_t *tones;
} families[] = {
    {PHY_EHT, RATE_EHT_MCS, RATE_EHT_NSS, RATE_EHT_GI, RATE_EHT_RU_ALLOC, eht_tones},
    {PHY_HE, NL80211_RATE_INFO_HE_MCS, NL80211_RATE_INFO_HE_NSS, NL80211_RATE_INFO_HE_GI,
     NL80211_RATE_INFO_HE_RU_ALLOC, he_tones},
    {PHY_S1G, RATE_S1G_MCS, RATE_S1G_NSS, 0, 0, NULL},
    {PHY_VHT, NL80211_RATE_INFO_VHT_MCS, NL80211_RATE_INFO_VHT_NSS, 0, 0, NULL},
    {PHY_HT, NL80211_RATE_INFO_MCS, 0, 0, 0, NULL},
};

/* 0 if neither the rate nor the channel says. */
static uint16_t width_mhz(struct attributes info, const struct wifi_iface *iface)
{
    static const struct {
        int flag;
        uint16_t mhz;
    } widths[] = {
        {RATE_320_MHZ, 320},
        {NL80211_RATE_INFO_160_MHZ_WIDTH, 160},
        {NL80211_RATE_INFO_80P80_MHZ_WIDTH, 160},
        {NL80211_RATE_INFO_80_MHZ_WIDTH, 80},
        {NL80211_RATE_INFO_40_MHZ_WIDTH, 40},
        {NL80211_RATE_INFO_10_MHZ_WIDTH, 10},
        {NL80211_RATE_INFO_5_MHZ_WIDTH, 5},
        {RATE_16_MHZ, 16},
        {RATE_8_MHZ, 8},
        {RATE_4_MHZ, 4},
        {RATE_2_MHZ, 2},
        {RATE_1_MHZ, 1},
    };

    for (size_t i = 0; i < ARRAY_SIZE(widths); i++)
        if (find(info, widths[i].flag))
            return widths[i].mhz;
    return iface->narrow_mhz;
}

static void read_family(struct attributes info, const struct family *family, struct phy_rate *rate)
{
    rate->phy = family->phy;
    rate->mcs = number8(info, family->mcs);
    rate->streams = family->streams ? number8(info, family->streams) : 0;
    rate->guard_ns = find(info, NL80211_RATE_INFO_SHORT_GI) ? 400 : 800;
    if (!family->tones)
        return;
    rate->guard_ns = (uint16_t)(800 << MIN(number8(info, family->guard), 2));
    rate->dcm = number8(info, NL80211_RATE_INFO_HE_DCM);
    if (number(info, family->unit, UINT8_MAX) < ARRAY_SIZE(he_tones))
        rate->ru_tones = family->tones[number8(info, family->unit)];
}

/* Recent kernels give the 20 MHz value. Some values occur in only one of the two forms. */
static struct phy_rate narrow_rate(struct phy_rate rate, uint32_t kbps, bool is_scaled)
{
    struct phy_rate wide = phy_of_speed(kbps, false);
    bool too_fast = kbps > 54000U * rate.width_mhz / 20;

    rate.legacy_kbps = kbps;
    if (too_fast || (!is_scaled && wide.legacy_kbps == kbps))
        rate.legacy_kbps = MIN(kbps, 54000) * rate.width_mhz / 20;

    /* On 2.4 GHz the rates of 802.11b are slowed down as well. */
    rate.phy = PHY_OFDM;
    if (phy_kbps(&rate) + 100 < rate.legacy_kbps)
        rate.phy = PHY_DSSS;
    return rate;
}

struct phy_rate bitrate_parse(struct attributes info, const struct wifi_iface *iface,
                              bool is_scaled)
{
    uint64_t units =
        number(info, NL80211_RATE_INFO_BITRATE32, number(info, NL80211_RATE_INFO_BITRATE, 0));
    uint32_t kbps = (uint32_t)MIN(units, UINT32_MAX / 100) * 100, mhz = iface->frequency_mhz;
    struct phy_rate rate = {
        .band_2ghz = mhz >= 2000 && mhz < 3000,
        .width_mhz = width_mhz(info, iface),
    };

    for (size_t i = 0; i < ARRAY_SIZE(families) && !rate.phy; i++)
        if (find(info, families[i].mcs))
            read_family(info, &families[i], &rate);
    if (phy_kbps(&rate))
        return rate;

    /* What is left is a legacy rate, a speed alone, or a rate of a PHY that we do not know. */
    if (!kbps)
        return (struct phy_rate){0};
    if (rate.width_mhz == 5 || rate.width_mhz == 10)
        return narrow_rate(rate, kbps, is_scaled);
    if (rate.phy == PHY_S1G || (rate.width_mhz && rate.width_mhz < 20) || (mhz && mhz < 1000))
        return phy_nearest(PHY_S1G, kbps, false);
    return phy_of_speed(kbps, rate.band_2ghz);
}
