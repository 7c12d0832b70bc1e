/* The radiotap header, as radiotap.org defines it. */
#include "probe/bytes.h"

#define FIXED_SIZE        8
#define FCS_BYTES         4
#define MAX_FRAME_BYTES   65535
#define MAX_FREQUENCY_MHZ 7200

enum field {
    FIELD_TSF = 0,
    FIELD_FLAGS = 1,
    FIELD_RATE = 2,
    FIELD_CHANNEL = 3,
    FIELD_SIGNAL = 5,
    FIELD_TX_FLAGS = 15,
    FIELD_RETRIES = 17,
    FIELD_XCHANNEL = 18,
    FIELD_MCS = 19,
    FIELD_AMPDU = 20,
    FIELD_VHT = 21,
    FIELD_HE = 23,
    FIELD_HE_MU = 24,
    FIELD_NO_PSDU = 26,
    FIELDS = 28,
};

/* The top bits of a presence word. */
#define HAS_TLVS      (1U << 28)
#define NEXT_RADIOTAP (1U << 29)
#define NEXT_VENDOR   (1U << 30)
#define NEXT_WORD     (1U << 31)

enum {
    FLAG_SHORT_PREAMBLE = 0x02,
    FLAG_FCS = 0x10,
    FLAG_PADDED = 0x20,
    FLAG_BAD_FCS = 0x40,
    FLAG_SHORT_GUARD = 0x80,
};

static const struct {
    uint8_t alignment, size;
} shapes[FIELDS] = {
    {8, 8}, {1, 1},  {1, 1},  {2, 4},  {2, 2},  {1, 1}, {1, 1}, {2, 2}, {2, 2}, {2, 2},
    {1, 1}, {1, 1},  {1, 1},  {1, 1},  {2, 2},  {2, 2}, {1, 1}, {1, 1}, {4, 8}, {1, 3},
    {4, 8}, {2, 12}, {8, 12}, {2, 12}, {2, 12}, {2, 6}, {1, 1}, {2, 4},
};

struct walk {
    const uint8_t *header;
    struct reader in; /* the rest of it */
    uint32_t found;
    const uint8_t *fields[FIELDS]; /* valid where `found` has the bit */
};

/* Steps over `size` aligned bytes and returns them; NULL past the end of the header. */
static const uint8_t *take(struct walk *walk, size_t alignment, size_t size)
{
    get_part(&walk->in, (size_t)(walk->header - walk->in.data) & (alignment - 1));

    const uint8_t *bytes = get_part(&walk->in, size).data;

    return walk->in.overrun ? NULL : bytes;
}

static const uint8_t *field(const struct walk *walk, enum field which)
{
    return walk->found & 1U << which ? walk->fields[which] : NULL;
}

/* The first value is the frame's; later namespaces repeat fields for each antenna. */
static void note(struct walk *walk, unsigned which, const uint8_t *value)
{
    if (!(walk->found & 1U << which))
        walk->fields[which] = value;
    walk->found |= 1U << which;
}

static bool walk_fields(struct walk *walk, uint32_t present)
{
    for (; present; present &= present - 1) {
        unsigned which = (unsigned)__builtin_ctz(present);
        const uint8_t *value = take(walk, shapes[which].alignment, shapes[which].size);

        if (!value)
            return false;
        note(walk, which, value);
    }
    return true;
}

static void walk_tlvs(struct walk *walk)
{
    for (const uint8_t *head; (head = take(walk, 4, 4));) {
        unsigned type = le16(head), length = le16(head + 2);
        const uint8_t *value = take(walk, 1, length);

        if (!value)
            return;
        if (type < FIELDS && length >= shapes[type].size)
            note(walk, type, value);
    }
}

/* Finds what can be found: a field of unknown size hides those after it, but not the frame. */
static void walk_namespaces(struct walk *walk, size_t words)
{
    bool vendor = false, first_word = true, has_tlvs = false;

    for (size_t i = 1; i <= words; i++) {
        uint32_t word = le32(walk->header + 4 * i);

        if (!vendor && first_word) {
            has_tlvs |= word & HAS_TLVS;
            if (!walk_fields(walk, word & (HAS_TLVS - 1)))
                return;
        } else if (!vendor && word & (NEXT_RADIOTAP - 1)) {
            return;
        }
        if (word & NEXT_VENDOR) {
            const uint8_t *head = take(walk, 2, 6);

            if (!head || !take(walk, 1, le16(head + 4)))
                return;
        }
        first_word = word & (NEXT_RADIOTAP | NEXT_VENDOR);
        if (first_word)
            vendor = word & NEXT_VENDOR;
    }
    if (has_tlvs)
        walk_tlvs(walk);
}

static struct phy_rate ht_rate(const uint8_t *mcs)
{
    unsigned known = mcs[0], flags = mcs[1];

    return (struct phy_rate){
        .phy = PHY_HT,
        .mcs = mcs[2],
        .width_mhz = known & 0x01 && (flags & 3) == 1 ? 40 : 20,
        .guard_ns = known & flags & 0x04 ? 400 : 800,
        .greenfield = known & flags & 0x08,
        .ldpc = known & flags & 0x10,
        .stbc_streams = known & 0x20 ? flags >> 5 & 3 : 0,
        .extension_streams = (uint8_t)(known & 0x40 ? flags >> 7 | (known >> 7) << 1 : 0),
    };
}

static struct phy_rate vht_rate(const uint8_t *vht)
{
    /* Most codes name a part of a wider channel. */
    static const uint8_t widths_mhz[32] = {20, 40, 20, 20, 80, 40, 40, 20, 20, 20, 20, 160, 80,
                                           80, 40, 40, 40, 40, 20, 20, 20, 20, 20, 20, 20,  20};
    unsigned known = le16(vht), flags = vht[2];

    for (unsigned user = 0; user < 4; user++) {
        uint8_t streams = vht[4 + user] & 0x0f;

        if (streams)
            return (struct phy_rate){
                .phy = PHY_VHT,
                .mcs = vht[4 + user] >> 4,
                .streams = streams,
                .width_mhz = known & 0x40 ? widths_mhz[vht[3] & 0x1f] : 20,
                .guard_ns = known & flags & 0x04 ? 400 : 800,
                .stbc_streams = known & flags & 0x01 ? streams : 0,
                .ldpc = vht[8] >> user & 1,
            };
    }
    return (struct phy_rate){0};
}

static struct phy_rate he_rate(const uint8_t *he, const uint8_t *mu)
{
    static const uint16_t tones[16] = {242, 484, 996, 1992, 26, 52, 106, 242, 484, 996, 1992};
    static const uint8_t ltf_sizes[4] = {0, 1, 2, 4}, ltf_counts[8] = {1, 2, 4, 6, 8};
    unsigned known = le16(he), known2 = le16(he + 2), coding = le16(he + 4), shape = le16(he + 8);
    uint8_t space_time_streams = he[10] & 0x0f;
    bool stbc = known & 0x0200 && coding & 0x8000;

    if (!(known & 0x0020))
        return (struct phy_rate){0};
    return (struct phy_rate){
        .phy = PHY_HE,
        .format = known & 3,
        .mcs = coding >> 8 & 0x0f,
        .dcm = known & 0x0040 && coding & 0x1000,
        .ldpc = known & 0x0080 && coding & 0x2000,
        .streams = stbc ? 1 : space_time_streams,
        .stbc_streams = stbc,
        .ru_tones = known & 0x4000 ? tones[shape & 0x0f] : 0,
        .guard_ns = (uint16_t)(known2 & 0x0002 ? 800 << MIN(shape >> 4 & 3, 2) : 800),
        .ltf_size = ltf_sizes[shape >> 6 & 3],
        .ltf_count = known2 & 0x0004 ? ltf_counts[shape >> 8 & 7] : 0,
        /* With SIG-B compression the same bits count users. */
        .sig_b_symbols =
            (uint8_t)(mu && le16(mu) & 0x8000 && !(mu[2] & 0x08) ? (mu[2] >> 4) + 1 : 0),
    };
}

static struct phy_rate legacy_rate(unsigned code, unsigned flags, unsigned channel_flags)
{
    struct phy_rate rate = phy_legacy(code * 500, false);

    /* The BSDs put an HT MCS in the Rate field. */
    if (code & 0x80)
        return (struct phy_rate){.phy = PHY_HT,
                                 .mcs = code & 0x7f,
                                 .width_mhz = channel_flags & 0x60000 ? 40 : 20,
                                 .guard_ns = flags & FLAG_SHORT_GUARD ? 400 : 800};
    if (channel_flags & 0xc000) {
        rate.phy = PHY_OFDM;
        rate.width_mhz = channel_flags & 0x4000 ? 10 : 5;
    }
    rate.short_preamble = flags & FLAG_SHORT_PREAMBLE;
    return code ? rate : (struct phy_rate){0};
}

static void read_rate(const struct walk *walk, unsigned flags, struct frame *frame)
{
    const uint8_t *value;
    uint32_t channel_flags = 0;

    if ((value = field(walk, FIELD_XCHANNEL))) {
        channel_flags = le32(value);
        frame->frequency_mhz = le16(value + 4);
    } else if ((value = field(walk, FIELD_CHANNEL))) {
        frame->frequency_mhz = le16(value);
        channel_flags = le16(value + 2);
    }

    /* 802.11ad borrows the MCS field, but not its meaning. */
    if (frame->frequency_mhz > MAX_FREQUENCY_MHZ)
        return;
    if ((value = field(walk, FIELD_HE)))
        frame->rate = he_rate(value, field(walk, FIELD_HE_MU));
    if (!frame->rate.phy && (value = field(walk, FIELD_VHT)))
        frame->rate = vht_rate(value);
    if (!frame->rate.phy && (value = field(walk, FIELD_MCS)) && value[0] & 0x02)
        frame->rate = ht_rate(value);
    if (!frame->rate.phy && (value = field(walk, FIELD_RATE)))
        frame->rate = legacy_rate(*value, flags, channel_flags);
    frame->rate.band_2ghz =
        frame->rate.phy == PHY_DSSS || (frame->frequency_mhz && frame->frequency_mhz < 3000);
}

static void read_circumstances(const struct walk *walk, struct frame *frame)
{
    const uint8_t *value;

    if ((value = field(walk, FIELD_TSF))) {
        frame->has_tsf = true;
        frame->tsf_us = le64(value);
    }
    if ((value = field(walk, FIELD_SIGNAL)))
        frame->signal_dbm = (int8_t)(*value < 128 ? *value : *value - 256);
    if ((value = field(walk, FIELD_AMPDU))) {
        frame->in_aggregate = true;
        frame->aggregate_reference = le32(value);
        frame->ends_aggregate = (value[4] & 0x0c) == 0x0c;
    }
    /* Some drivers put empty transmit fields in what they receive, which has a signal. */
    if ((value = field(walk, FIELD_TX_FLAGS)) && !frame->signal_dbm) {
        frame->sent = true;
        frame->failed = value[0] & 0x01;
        frame->sent_cts = value[0] & 0x02;
        frame->sent_rts = value[0] & 0x04;
        if ((value = field(walk, FIELD_RETRIES)))
            frame->retries = *value;
    }
}

static void read_body(const uint8_t *body, size_t captured, size_t length, unsigned flags,
                      struct frame *frame)
{
    frame->bytes = (uint32_t)length + (flags & FLAG_FCS ? 0 : FCS_BYTES);
    frame->bad_fcs = flags & FLAG_BAD_FCS;
    if (frame->bad_fcs)
        return;

    size_t header_size = frame_parse_header(body, captured, frame), padding = -header_size & 3;

    if (flags & FLAG_PADDED && frame->bytes >= header_size + padding + FCS_BYTES) {
        frame->bytes -= (uint32_t)padding;
        frame->payload_bytes -= (uint16_t)MIN(padding, frame->payload_bytes);
    }
}

bool radiotap_parse(const uint8_t *data, size_t captured, size_t length, struct frame *frame)
{
    *frame = (struct frame){0};
    if (captured < FIXED_SIZE || data[0] != 0)
        return false;

    size_t size = le16(data + 2), kept = MIN(size, captured), words = 0;
    struct walk walk;

    length = MAX(length, captured);
    if (size > length || length - size > MAX_FRAME_BYTES)
        return false;

    /* A short snap length may cut the header itself, and still leave the rate. */
    walk.header = data;
    walk.in = (struct reader){data, kept, false};
    get_part(&walk.in, 4);
    walk.found = 0;
    for (const uint8_t *word = NULL; !word || le32(word) & NEXT_WORD; words++)
        if (!(word = take(&walk, 4, 4)))
            return false;
    walk_namespaces(&walk, words);

    const uint8_t *flags_field = field(&walk, FIELD_FLAGS);
    const uint8_t *no_psdu = field(&walk, FIELD_NO_PSDU);
    unsigned flags = flags_field ? *flags_field : 0;

    read_circumstances(&walk, frame);
    if (no_psdu && *no_psdu != 0)
        return true; /* there was data, of a length that we are not told */
    read_rate(&walk, flags, frame);
    if (no_psdu)
        frame->kind = KIND_SOUNDING;
    else if (length > size)
        read_body(data + kept, captured - kept, length - size, flags, frame);
    return true;
}
