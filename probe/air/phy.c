/* TXTIME, by the clauses of IEEE 802.11 for each PHY. */
#include "qolsr/airtime.h"

#define SERVICE_BITS        16
#define TAIL_BITS           6 /* per convolutional encoder */
#define LEGACY_PREAMBLE_NS  20000
#define SYMBOL_NS           4000
#define SIGNAL_EXTENSION_NS 6000
#define MAX_STREAMS         8
#define SPEED_STEP_KBPS     100 /* in which drivers give a speed */

/* Bits per subcarrier and code rate, by MCS. */
static const struct modulation {
    uint8_t bits, numerator, denominator;
} modulations[] = {
    {1, 1, 2}, {2, 1, 2}, {2, 3, 4}, {4, 1, 2},  {4, 3, 4},  {6, 2, 3},  {6, 3, 4},
    {6, 5, 6}, {8, 3, 4}, {8, 5, 6}, {10, 3, 4}, {10, 5, 6}, {12, 3, 4}, {12, 5, 6},
};

#define MAX_HE_MCS        11
#define EHT_MCS_DUPLICATE 14 /* MCS 0 with DCM, sent in both halves of the channel */
#define EHT_MCS_DCM       15 /* MCS 0 with DCM */
#define S1G_MCS_REPEATED  10 /* MCS 0 sent twice */

/* What the data field of any OFDM PHY comes down to. */
struct layout {
    uint32_t preamble_ns;
    uint32_t symbol_ns;
    uint32_t data_bits, coded_bits; /* per symbol; 0 for no valid rate */
    uint32_t encoders;
};

static uint64_t divide_up(uint64_t a, uint64_t b)
{
    return (a + b - 1) / b;
}

static unsigned width_mhz(const struct phy_rate *rate)
{
    return rate->width_mhz ? rate->width_mhz : 20;
}

static unsigned guard_ns(const struct phy_rate *rate)
{
    return rate->guard_ns ? rate->guard_ns : 800;
}

/* Half and quarter channels run the clock of a 20 MHz one that much slower. */
static unsigned slowdown(const struct phy_rate *rate)
{
    return width_mhz(rate) < 20 ? 20 / width_mhz(rate) : 1;
}

/* 1, 2, 4, 4, 6, 6, 8, 8 */
static unsigned training_fields(unsigned streams)
{
    return streams <= 1 ? streams : (streams + 1) & ~1U;
}

static struct layout modulate(const struct modulation *modulation, unsigned carriers,
                              uint32_t symbol_ns)
{
    uint32_t coded_bits = carriers * modulation->bits;

    return (struct layout){
        .symbol_ns = symbol_ns,
        .coded_bits = coded_bits,
        .data_bits = coded_bits * modulation->numerator / modulation->denominator,
        .encoders = 1,
    };
}

static struct layout ofdm_layout(const struct phy_rate *rate)
{
    uint32_t bits = (uint32_t)((uint64_t)rate->legacy_kbps * 4 * slowdown(rate) / 1000);

    /* Capture formats round the quarter-width 2.25 Mbit/s up; every symbol holds 12 n bits. */
    return (struct layout){
        .preamble_ns = LEGACY_PREAMBLE_NS * slowdown(rate),
        .symbol_ns = SYMBOL_NS * slowdown(rate),
        .data_bits = rate->legacy_kbps <= 54000 ? bits - bits % 12 : 0,
        .encoders = 1,
    };
}

/* MCS 33 to 76 mix modulations: the bits of all streams, at code rate 1/2 and then at 3/4. */
static struct modulation unequal_modulation(unsigned mcs, unsigned *streams)
{
    static const struct {
        uint8_t first, count, bits[12];
    } groups[] = {
        {33, 3, {6, 8, 10}},
        {39, 7, {8, 10, 10, 12, 14, 14, 16}},
        {53, 12, {10, 12, 14, 12, 14, 16, 18, 16, 18, 20, 20, 22}},
    };
    unsigned group = mcs < groups[1].first ? 0 : mcs < groups[2].first ? 1 : 2;
    unsigned place = mcs - groups[group].first, count = groups[group].count;

    *streams = group + 2;
    return (struct modulation){groups[group].bits[place % count], place < count ? 2 : 3, 4};
}

static struct layout ht_layout(const struct phy_rate *rate)
{
    unsigned carriers = width_mhz(rate) == 40 ? 108 : 52, streams = 1;
    struct modulation modulation = modulations[rate->mcs % 8];

    if (rate->mcs > 76 || width_mhz(rate) > 40)
        return (struct layout){0};
    if (rate->mcs < 32) {
        streams = rate->mcs / 8U + 1;
        carriers *= streams;
    } else if (rate->mcs == 32) {
        carriers = 48;
    } else {
        modulation = unequal_modulation(rate->mcs, &streams);
    }

    struct layout layout =
        modulate(&modulation, carriers, (3200 + guard_ns(rate)) * slowdown(rate));
    unsigned fields = training_fields(MIN(streams + rate->stbc_streams, 4)) +
                      training_fields(rate->extension_streams);

    layout.preamble_ns =
        ((rate->greenfield ? 20000U : 32000U) + fields * SYMBOL_NS) * slowdown(rate);
    layout.encoders = layout.data_bits > 1080 ? 2 : 1; /* 300 Mbit/s each */
    return layout;
}

static struct layout vht_layout(const struct phy_rate *rate)
{
    unsigned width = width_mhz(rate), streams = MAX(rate->streams, 1);
    unsigned carriers = width <= 20 ? 52 : width == 40 ? 108 : width / 80 * 234;

    /* MCS 10 and 11 are not in the standard, but several vendors use them. */
    if (rate->mcs > MAX_HE_MCS || streams > MAX_STREAMS || width > 160)
        return (struct layout){0};

    struct layout layout = modulate(&modulations[rate->mcs], carriers * streams,
                                    (3200 + guard_ns(rate)) * slowdown(rate));

    layout.preamble_ns =
        (36000 + training_fields(MIN(streams + rate->stbc_streams, MAX_STREAMS)) * SYMBOL_NS) *
        slowdown(rate);

    /* An encoder takes 600 Mbit/s, and the bits must divide evenly among them. */
    layout.encoders = (uint32_t)MAX(divide_up(layout.data_bits, 2160), 1);
    while (layout.encoders < 12 &&
           (layout.data_bits % layout.encoders || layout.coded_bits % layout.encoders))
        layout.encoders++;
    return layout;
}

/* The data subcarriers of a resource unit, or of several together. 0 if the tones make none. */
static unsigned he_carriers(const struct phy_rate *rate)
{
    static const struct {
        uint16_t tones, carriers;
    } units[] = {{996, 980}, {484, 468}, {242, 234}, {106, 102}, {52, 48}, {26, 24}};
    unsigned width = width_mhz(rate), carriers = 0;
    unsigned tones = rate->ru_tones ? rate->ru_tones
                     : width < 80   ? width / 20 * 242
                                    : width / 80 * 996;

    for (size_t i = 0; i < ARRAY_SIZE(units); i++) {
        carriers += tones / units[i].tones * units[i].carriers;
        tones %= units[i].tones;
    }
    return tones ? 0 : carriers >> rate->dcm;
}

static struct layout he_layout(const struct phy_rate *rate)
{
    unsigned streams = MAX(rate->streams, 1), guard = guard_ns(rate);

    if (rate->mcs >= ARRAY_SIZE(modulations) || streams > MAX_STREAMS)
        return (struct layout){0};

    struct layout layout =
        modulate(&modulations[rate->mcs], he_carriers(rate) * streams, 12800 + guard);
    unsigned ltf_size = rate->ltf_size ? rate->ltf_size : guard == 3200 ? 4 : 2;
    unsigned ltf_count = MAX(rate->ltf_count, training_fields(streams + rate->stbc_streams));

    layout.preamble_ns = 36000 + ltf_count * (ltf_size * 3200 + guard);
    if (rate->format == HE_EXTENDED_RANGE)
        layout.preamble_ns += 2 * SYMBOL_NS; /* HE-SIG-A is repeated */
    else if (rate->format == HE_MULTI_USER)
        layout.preamble_ns += MAX(rate->sig_b_symbols, 1U) * SYMBOL_NS;
    else if (rate->format == HE_TRIGGERED)
        layout.preamble_ns += SYMBOL_NS; /* HE-STF is twice as long */
    return layout;
}

static struct layout eht_layout(const struct phy_rate *rate)
{
    struct phy_rate plain = *rate;

    if (rate->mcs == EHT_MCS_DUPLICATE || rate->mcs == EHT_MCS_DCM) {
        plain.mcs = 0;
        plain.dcm = true;
    }
    if (rate->mcs == EHT_MCS_DUPLICATE)
        plain.width_mhz /= 2;

    /* U-SIG stands for HE-SIG-A, and two symbols of EHT-SIG follow it. */
    plain.format = HE_MULTI_USER;
    plain.sig_b_symbols = 2;
    return he_layout(&plain);
}

/* VHT at a tenth of its clock, with a 1 MHz mode of its own (clause 23). */
static struct layout s1g_layout(const struct phy_rate *rate)
{
    static const uint16_t carriers[] = {[1] = 24, [2] = 52, [4] = 108, [8] = 234, [16] = 468};
    unsigned width = rate->width_mhz, streams = MAX(rate->streams, 1);
    bool repeated = rate->mcs == S1G_MCS_REPEATED && width == 1;

    if (width >= ARRAY_SIZE(carriers) || streams > 4 || rate->mcs > MAX_HE_MCS)
        return (struct layout){0};

    struct layout layout =
        modulate(&modulations[repeated ? 0 : rate->mcs], carriers[width] * streams >> repeated,
                 10 * (3200 + guard_ns(rate)));

    layout.preamble_ns = ((width == 1 ? 13 : 5) + training_fields(streams)) * 10 * SYMBOL_NS;
    return layout;
}

static struct layout layout_of(const struct phy_rate *rate)
{
    switch (rate->phy) {
    case PHY_OFDM:
        return ofdm_layout(rate);
    case PHY_HT:
        return ht_layout(rate);
    case PHY_VHT:
        return vht_layout(rate);
    case PHY_HE:
        return rate->mcs <= MAX_HE_MCS ? he_layout(rate) : (struct layout){0};
    case PHY_EHT:
        return eht_layout(rate);
    case PHY_S1G:
        return s1g_layout(rate);
    default:
        return (struct layout){0};
    }
}

/* Whether fitting LDPC codewords into `room` coded bits would puncture too many (19.3.11.7.5). */
static bool ldpc_needs_symbol(double payload, double room, double code_rate)
{
    double redundancy = 1 - code_rate, words = 1, length = 1944;

    if (room <= 648)
        length = room >= payload + 912 * redundancy ? 1296 : 648;
    else if (room <= 1296)
        length = room >= payload + 1464 * redundancy ? 1944 : 1296;
    else if (room > 2592)
        words = (double)divide_up((uint64_t)payload, (uint64_t)(1944 * code_rate + 0.5));
    else if (room > 1944)
        words = 2, length = room >= payload + 2916 * redundancy ? 1944 : 1296;

    double parity = words * length * redundancy;
    double shortened = MAX(words * length * code_rate - payload, 0);
    double punctured = MAX(words * length - room - shortened, 0);

    return punctured > 0.3 * parity ||
           (punctured > 0.1 * parity && shortened < 1.2 * punctured * code_rate / redundancy);
}

static uint64_t count_symbols(const struct phy_rate *rate, const struct layout *layout,
                              uint32_t psdu_bytes)
{
    bool ldpc = rate->ldpc && rate->phy >= PHY_HT;
    uint64_t step = rate->stbc_streams ? 2 : 1;
    uint64_t bits = SERVICE_BITS + 8ULL * psdu_bytes + (ldpc ? 0 : TAIL_BITS * layout->encoders);
    uint64_t symbols = step * divide_up(bits, step * layout->data_bits);

    /* HE adds a quarter of a symbol instead, which mostly fits in the last one's padding. */
    if (!ldpc || rate->phy == PHY_HE || rate->phy == PHY_EHT)
        return symbols;
    if (rate->phy == PHY_VHT)
        bits = symbols * layout->data_bits;
    return symbols + step * ldpc_needs_symbol((double)bits, (double)(symbols * layout->coded_bits),
                                              (double)layout->data_bits / layout->coded_bits);
}

static int64_t dsss_duration_ns(const struct phy_rate *rate, uint32_t psdu_bytes)
{
    uint64_t preamble_us = rate->short_preamble && rate->legacy_kbps > 1000 ? 96 : 192;

    if (!rate->legacy_kbps)
        return 0;
    return (int64_t)(preamble_us + divide_up(8000ULL * psdu_bytes, rate->legacy_kbps)) * NS_PER_US;
}

int64_t phy_duration_ns(const struct phy_rate *rate, uint32_t psdu_bytes)
{
    if (rate->phy == PHY_DSSS)
        return dsss_duration_ns(rate, psdu_bytes);

    struct layout layout = layout_of(rate);

    if (!layout.data_bits)
        return 0;

    /* A sounding frame is a preamble alone. */
    uint64_t data_ns = psdu_bytes ? count_symbols(rate, &layout, psdu_bytes) * layout.symbol_ns : 0;

    /* Older stations reckon the length in their own symbols, and defer for that long. */
    if (layout.symbol_ns < SYMBOL_NS && !rate->greenfield)
        data_ns = divide_up(data_ns, SYMBOL_NS) * SYMBOL_NS;
    return (int64_t)(layout.preamble_ns + data_ns) + (rate->band_2ghz ? SIGNAL_EXTENSION_NS : 0);
}

uint32_t phy_kbps(const struct phy_rate *rate)
{
    if (rate->phy == PHY_DSSS)
        return rate->legacy_kbps;

    struct layout layout = layout_of(rate);

    return layout.data_bits ? (uint32_t)(layout.data_bits * 1e6 / layout.symbol_ns + 0.5) : 0;
}

struct phy_rate phy_legacy(uint32_t kbps, bool band_2ghz)
{
    bool dsss = kbps == 1000 || kbps == 2000 || kbps == 5500 || kbps == 11000;

    return (struct phy_rate){
        .phy = dsss ? PHY_DSSS : PHY_OFDM,
        .legacy_kbps = kbps,
        .band_2ghz = band_2ghz || dsss,
    };
}

static void keep_nearer(struct phy_rate *best, const struct phy_rate *rate, uint32_t kbps)
{
    if (phy_kbps(rate) && (!best->phy || llabs((long long)phy_kbps(rate) - kbps) <
                                             llabs((long long)phy_kbps(best) - kbps)))
        *best = *rate;
}

static void try_modulations(struct phy_rate *best, struct phy_rate rate, uint32_t kbps)
{
    static const uint16_t guards_ns[][3] = {{800, 400}, {800, 1600, 3200}};
    static const uint8_t counts[] = {
        [PHY_HT] = 8, [PHY_VHT] = 10, [PHY_HE] = 12, [PHY_EHT] = 14, [PHY_S1G] = 11};
    unsigned first = rate.phy == PHY_HT ? 8U * (rate.streams - 1) : 0;
    unsigned count = counts[rate.phy];

    for (unsigned i = 0; i < 3 * count; i++) {
        rate.mcs = (uint8_t)(first + i % count);
        rate.guard_ns = guards_ns[rate.phy == PHY_HE || rate.phy == PHY_EHT][i / count];
        keep_nearer(best, &rate, kbps);
    }
}

struct phy_rate phy_nearest(enum phy phy, uint32_t kbps, bool band_2ghz)
{
    static const uint16_t legacy_kbps[] = {1000,  2000,  5500,  11000, 6000,  9000,
                                           12000, 18000, 24000, 36000, 48000, 54000};
    struct phy_rate best = {0}, rate = {.phy = phy, .band_2ghz = band_2ghz};
    uint16_t narrowest = phy == PHY_S1G ? 1 : 20, widest = phy == PHY_S1G   ? 16
                                                           : phy == PHY_EHT ? 320
                                                                            : 160;

    for (rate.streams = 1; phy >= PHY_HT && rate.streams <= 4; rate.streams++)
        for (rate.width_mhz = narrowest; rate.width_mhz <= widest; rate.width_mhz *= 2)
            try_modulations(&best, rate, kbps);
    for (size_t i = 0; i < ARRAY_SIZE(legacy_kbps); i++) {
        rate = phy_legacy(legacy_kbps[i], band_2ghz);
        if (rate.phy == phy)
            keep_nearer(&best, &rate, kbps);
    }
    return best;
}

struct phy_rate phy_of_speed(uint32_t kbps, bool band_2ghz)
{
    static const enum phy order[] = {PHY_DSSS, PHY_OFDM, PHY_VHT, PHY_HE, PHY_EHT, PHY_S1G};
    struct phy_rate best = {0};

    for (size_t i = 0; i < ARRAY_SIZE(order); i++) {
        /* S1G has rates all through the range of the others, but a tenth of their pace. */
        if (order[i] == PHY_S1G && kbps >= 6000)
            break;

        struct phy_rate rate = phy_nearest(order[i], kbps, band_2ghz);

        keep_nearer(&best, &rate, kbps);
        if (llabs((long long)phy_kbps(&best) - kbps) < SPEED_STEP_KBPS)
            break;
    }
    return best;
}

const char *phy_name(const struct phy_rate *rate)
{
    static const char *const names[] = {"unknown", "b", "a", "n", "ac", "ax", "be", "ah"};

    return rate->phy == PHY_OFDM && rate->band_2ghz ? "g" : names[rate->phy];
}
