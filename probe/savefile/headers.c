#include "headers.h"

#include "probe/bytes.h"

#define FCS_BYTES       4
#define MAX_FRAME_BYTES 65535

#define AVS_MAGIC  0x80211000 /* plus a version */
#define AVS_IN_DBM 2

/* PPI's fields and their flags, by the specification of CACE Technologies, 1.0.10. */
enum {
    PPI_COMMON = 2,
    PPI_HT_MAC,
    PPI_HT_MAC_PHY
};
enum {
    PPI_FCS = 0x01,
    PPI_TSF_IN_MS = 0x02,
    PPI_BAD_FCS = 0x04
};
enum {
    PPI_GREENFIELD = 0x01,
    PPI_40_MHZ = 0x02,
    PPI_SHORT_GUARD = 0x04,
    PPI_AGGREGATE = 0x10
};

/* The places of a Prism header's items. */
enum {
    PRISM_CHANNEL = 2,
    PRISM_SIGNAL = 5,
    PRISM_RATE = 7,
    PRISM_ITEMS
};

bool headers_have_rates(unsigned link_type)
{
    return link_type == LINKTYPE_RADIOTAP || link_type == LINKTYPE_PPI ||
           link_type == LINKTYPE_PRISM || link_type == LINKTYPE_AVS;
}

/* From a channel's number, or from its frequency. */
static uint16_t frequency_of(uint32_t channel)
{
    if (!channel || channel > UINT8_MAX)
        return channel <= UINT16_MAX ? (uint16_t)channel : 0;
    return (uint16_t)(channel == 14 ? 2484
                                    : (channel < 14     ? 2407
                                       : channel >= 182 ? 4000
                                                        : 5000) +
                                          5 * channel);
}

static int8_t dbm_of(uint32_t value)
{
    return (int8_t)(value > UINT32_MAX - 127 ? -(int)(0 - value) : 0);
}

/* These formats are older than 802.11ac. */
static struct phy_rate rate_of(uint64_t speed_kbps)
{
    uint32_t kbps = (uint32_t)MIN(speed_kbps, UINT32_MAX);
    struct phy_rate rate = phy_legacy(kbps, false);

    if (!kbps)
        return (struct phy_rate){0};
    return phy_kbps(&rate) == kbps ? rate : phy_nearest(PHY_HT, kbps, false);
}

/* Completes `frame` from what follows a header of `size` bytes. */
static void read_frame(const struct record *record, size_t size, bool has_fcs, struct frame *frame)
{
    size_t length = MAX(record->length, record->captured), header = MIN(size, record->captured);

    if (size >= length || length - size > MAX_FRAME_BYTES) {
        *frame = (struct frame){0};
        return;
    }
    frame->bytes = (uint32_t)(length - size) + (has_fcs ? 0 : FCS_BYTES);
    frame->rate.band_2ghz |= frame->frequency_mhz && frame->frequency_mhz < 3000;
    if (!frame->bad_fcs)
        frame_parse_header(record->data + header, record->captured - header, frame);
}

/* Returns its flags. */
static unsigned read_ppi_common(struct reader field, struct frame *frame)
{
    frame->tsf_us = get_le32(&field);
    frame->tsf_us |= (uint64_t)get_le32(&field) << 32;

    unsigned flags = get_le16(&field);

    frame->has_tsf = frame->tsf_us && !(flags & PPI_TSF_IN_MS);
    frame->bad_fcs = flags & PPI_BAD_FCS;
    frame->rate = rate_of(get_le16(&field) * UINT64_C(500));
    frame->frequency_mhz = get_le16(&field);
    get_part(&field, 4);
    frame->signal_dbm = dbm_of(get_u8(&field) - 256U);
    return flags;
}

static void read_ppi_ht(struct reader field, bool has_mcs, struct frame *frame)
{
    uint32_t flags = get_le32(&field);

    frame->in_aggregate = flags & PPI_AGGREGATE;
    frame->aggregate_reference = get_le32(&field);
    get_part(&field, 1);

    struct phy_rate rate = {
        .phy = PHY_HT,
        .mcs = get_u8(&field),
        .width_mhz = flags & PPI_40_MHZ ? 40 : 20,
        .guard_ns = flags & PPI_SHORT_GUARD ? 400 : 800,
        .greenfield = flags & PPI_GREENFIELD,
    };

    /* Some writers give legacy frames this field too, with MCS 0 in place of 255. */
    if (has_mcs && phy_kbps(&rate) && (rate.mcs || !frame->rate.legacy_kbps))
        frame->rate = rate;
}

static unsigned parse_ppi(const struct record *record, struct frame *frame)
{
    struct reader in = {record->data, record->captured, false}, ht = {0};
    unsigned version = get_u8(&in), aligned = get_u8(&in) & 1, size = get_le16(&in);
    unsigned inner = get_le32(&in), flags = 0, ht_type = 0;

    if (in.overrun || version != 0 || size < 8)
        return LINKTYPE_PPI;
    if (inner == LINKTYPE_RADIOTAP && size <= MIN(record->captured, record->length))
        radiotap_parse(record->data + size, record->captured - size, record->length - size, frame);
    if (inner != LINKTYPE_802_11)
        return inner;

    for (in.left = MIN(in.left, size - 8); in.left;) {
        unsigned type = get_le16(&in), length = get_le16(&in);
        struct reader field = get_part(&in, MIN(aligned ? (length + 3) & ~3U : length, in.left));

        if (type == PPI_COMMON) {
            flags = read_ppi_common(field, frame);
        } else if ((type == PPI_HT_MAC || type == PPI_HT_MAC_PHY) && type > ht_type) {
            ht = field;
            ht_type = type;
        }
    }
    if (ht.left >= 10)
        read_ppi_ht(ht, ht_type == PPI_HT_MAC_PHY, frame);
    read_frame(record, size, flags & PPI_FCS, frame);
    return LINKTYPE_PPI;
}

/* Both return the header's size. */
static size_t read_avs(struct reader in, struct frame *frame)
{
    size_t size = get_u32(&in);

    get_part(&in, 20);
    frame->frequency_mhz = frequency_of(get_u32(&in));
    frame->rate = rate_of(get_u32(&in) * UINT64_C(100));
    get_part(&in, 8);

    bool in_dbm = get_u32(&in) == AVS_IN_DBM;

    frame->signal_dbm = dbm_of(get_u32(&in) * in_dbm);
    get_part(&in, 4);
    frame->rate.short_preamble = get_u32(&in) == 1;
    return size;
}

/* It is in the byte order of the machine that made it, which its small size gives away. */
static size_t read_prism(struct reader in, struct frame *frame)
{
    uint32_t size = get_le32(&in), values[PRISM_ITEMS];
    bool big_endian = size > UINT16_MAX;

    get_part(&in, 16);
    for (size_t i = 0; i < PRISM_ITEMS; i++) {
        get_part(&in, 8);
        values[i] = big_endian ? get_u32(&in) : get_le32(&in);
    }
    frame->frequency_mhz = frequency_of(values[PRISM_CHANNEL]);
    frame->signal_dbm = dbm_of(values[PRISM_SIGNAL]);
    frame->rate = rate_of(values[PRISM_RATE] * UINT64_C(500));
    return big_endian ? __builtin_bswap32(size) : size;
}

/* Files of the link type Prism often hold AVS headers. */
static void parse_prism(const struct record *record, bool *has_fcs, struct frame *frame)
{
    struct reader in = {record->data, record->captured, false};
    bool is_avs = (get_u32(&in) & ~0xfU) == AVS_MAGIC;
    size_t size = is_avs ? read_avs(in, frame) : read_prism(in, frame);

    read_frame(record, size ? size : SIZE_MAX, *has_fcs, frame);
    if (frame->kind == KIND_ACK || frame->kind == KIND_CTS) {
        *has_fcs = record->length >= size + ACK_BYTES;
        frame->bytes = ACK_BYTES;
    }
}

unsigned headers_parse(const struct record *record, bool *has_fcs, struct frame *frame)
{
    *frame = (struct frame){0};
    if (record->link_type == LINKTYPE_PPI)
        return parse_ppi(record, frame);
    if (record->link_type == LINKTYPE_RADIOTAP)
        radiotap_parse(record->data, record->captured, record->length, frame);
    else if (headers_have_rates(record->link_type))
        parse_prism(record, has_fcs, frame);
    return record->link_type;
}
