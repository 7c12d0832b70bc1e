/* Bytes to messages and back, for every dialect. docs/protocol.md specifies the formats. */
#ifndef QOLSR_WIRE_H
#define QOLSR_WIRE_H

#include "qolsr/addr.h"
#include "qolsr/name.h"
#include "qolsr/wire_flow.h"
#include "qolsr/wire_probe.h"

#define OLSR_PORT               698
#define OLSR_IPV6_GROUP         "ff02::6d"
#define WIRE_PACKET_HEADER_SIZE 4

/* The message that qolsr/auth.h adds to a packet and takes off again. */
#define WIRE_SIGNATURE_TYPE 229

enum dialect {
    DIALECT_QOLSR,
    DIALECT_OLSRD,
    DIALECT_OLSRD_FFETH,
    DIALECT_RFC3626,
    DIALECT_ANY, /* of a message that is the same in all of them */
};

/* As the setting `wire` spells it. */
const char *dialect_name(enum dialect dialect);

enum message_kind {
    MESSAGE_UNKNOWN,
    MESSAGE_HELLO,
    MESSAGE_TC,
    MESSAGE_MID,
    MESSAGE_HNA,
    MESSAGE_NAMES,
    MESSAGE_GATEWAY,
    MESSAGE_GATEWAY_REQUEST,
    MESSAGE_CHECK,   /* are you there? */
    MESSAGE_SUMMARY, /* the ANSN of each TC that the sender holds */
    MESSAGE_COPY,    /* another node's TC, from the sender's memory */
    MESSAGE_FLOW,
    MESSAGE_CHANNELS,
    MESSAGE_PATH,
    MESSAGE_PROBE,
    MESSAGE_SETTINGS,
    MESSAGE_KINDS,
};

const char *message_kind_name(enum message_kind kind);

/* The header of RFC 3626, 3.3. */
struct wire_header {
    uint8_t type;
    uint8_t ttl;
    uint8_t hops;
    uint16_t sequence;
    uint32_t validity_ms;
    struct addr originator;
};

/* A message still in its packet. Its header suffices to tell a duplicate and to forward it. */
struct wire_frame {
    struct wire_header header;
    const uint8_t *data; /* header included */
    size_t size;
};

/* The values of RFC 3626, 18.5. */
enum link_status {
    LINK_ELSEWHERE, /* a neighbour on another interface */
    LINK_HEARD,
    LINK_SYMMETRIC,
    LINK_LOST,
};

enum entry_kind {
    ENTRY_LINK,
    ENTRY_ALIAS,  /* another address of the originator: MID, or our TC */
    ENTRY_PREFIX, /* a network behind it: HNA, or our TC */
    ENTRY_BROKEN, /* our TC: a link to this interface just broke; its owner may not know */
};

/* What admission needs to know of a link. No padding: it can be compared as memory. */
struct wire_service {
    uint16_t delay_tenths_ms; /* one way */
    uint8_t taken_percent;    /* of its bandwidth, by real-time traffic */
    uint8_t sharing;          /* enum sharing */
};

/* One address in a message. Fields that the message's kind or dialect lacks are 0. */
struct wire_entry {
    struct addr addr;
    uint8_t kind; /* enum entry_kind */
    uint8_t prefix_length;
    uint16_t ansn; /* SUMMARY; in FLOW, the place on the path, from 0 for the first hop */

    /* HELLO */
    uint8_t status; /* enum link_status */
    bool symmetric; /* the sender has a symmetric link to this node, on whichever interface */
    bool mpr, qmpr; /* the sender selected it */
    bool revised;   /* the sender repairs TCs unasked */

    /* HELLO and TC */
    uint8_t lq;              /* the share of the address's packets that the originator receives */
    uint8_t nlq;             /* and the reverse */
    uint32_t bandwidth_kbps; /* from the originator to the address */
    struct wire_service service;

    /* HELLO and CHECK: the address's latest stamp, advanced by the time since; 0 if none */
    uint16_t echo;

    /* HELLO */
    uint32_t reverse_kbps;
    uint32_t use_kbps, realtime_use_kbps; /* as that neighbour reported them */

    /* TC and NAMES. Not terminated. After decoding it points into the packet, and is valid. */
    const char *name;
    uint8_t name_length;

    struct wire_hop hop;
};

/* Orders entries by address, kind and prefix length; for qsort(). */
int wire_entry_compare(const void *left, const void *right);

/* How a HELLO's sender sees the medium. */
struct wire_airtime {
    bool present;
    bool estimating;        /* it cannot listen, and wants its neighbours' neighbours' use */
    uint16_t idle_permille; /* as measured */
    uint16_t routing_idle_permille; /* with real-time traffic counted as idle */
    uint16_t realtime_permille;     /* its own real-time transmissions */
    uint32_t capacity_kbps;
    uint32_t use_kbps, realtime_use_kbps;
};

/* The settings on which nodes must agree to be free of loops. */
struct wire_policy {
    bool present;
    uint8_t realtime, best_effort; /* enum metric, or one from a later release */
    uint32_t min_bandwidth_kbps;
    uint16_t max_etx_tenths;
};

/* SETTINGS: those that a HELLO has no room for, or has rounded. */
struct wire_settings {
    uint64_t realtime_dscp;
    uint32_t min_bandwidth_kbps, max_etx_milli, default_bandwidth_kbps;
};

/* A gateway's offer, from itself or handed on in a HELLO. */
struct wire_gateway {
    struct addr gateway;
    struct addr next_hop; /* HELLO: the neighbour that is to learn it */
    uint16_t serial;      /* rises with each offer */
    uint32_t uplink_kbps; /* 0 withdraws the gateway */
    uint32_t validity_ms;
    bool mesh_wide;
    struct addr
        onward; /* GATEWAY: a better one, to which it passes real-time traffic; or no family */
};

#define WIRE_MAX_HANDOVERS 3

/* How a CHECK was sent. A query is answered in the same way. */
enum check_path {
    CHECK_UNSAID,
    CHECK_UNICAST,
    CHECK_BROADCAST,
};

/*
 * The one form to which all dialects decode. Start from all zeroes; one can be decoded into again.
 */
struct wire_message {
    struct wire_header header;
    enum message_kind kind;
    enum dialect dialect;

    ARRAY(struct wire_entry) entries; /* sorted by wire_entry_compare() */

    /* Set when the message lists all the originator has to say of the addresses in this range. */
    bool complete;
    struct addr range_low, range_high;

    uint16_t ansn;        /* TC */
    uint32_t interval_ms; /* HELLO */
    uint8_t willingness;  /* HELLO */
    char name[NAME_SIZE]; /* HELLO and TC: the originator's, or empty */
    bool name_withdrawn;  /* it had one, and now has none */
    struct wire_airtime airtime;
    struct wire_policy policy;

    /* GATEWAY: one. HELLO: those that the sender routes to and that are not known mesh-wide. */
    struct wire_gateway gateways[WIRE_MAX_HANDOVERS];
    size_t gateway_count;

    struct wire_flow flow;

    uint16_t stamp;     /* HELLO and CHECK: the sender's clock in milliseconds; 0 if none */
    uint32_t digest;    /* HELLO: of the TCs that the sender holds; 0 if it offers none */
    uint16_t tc_count;  /* and how many of those are whole */
    struct addr target; /* SUMMARY: the neighbour that is to answer */
    bool abridged;      /* it had fields that we, or the maker of this COPY, do not know */
    bool query;         /* NAMES and CHECK: asks, rather than answers */

    struct wire_channels channels;
    struct wire_path path;
    struct wire_probe probe;
    struct wire_settings settings;
    enum check_path check_path;
};

void wire_message_free(struct wire_message *message);

/* Whether the message lists all that its originator has to say of this address. */
static inline bool message_covers(const struct wire_message *message, const struct addr *addr)
{
    return message->complete && addr_compare(addr, &message->range_low) >= 0 &&
           addr_compare(addr, &message->range_high) <= 0;
}

/* Whether a HELLO comes from a node that sets `revised`. */
static inline bool hello_is_revised(const struct wire_message *hello)
{
    return hello->entries.count && hello->entries.items[0].revised;
}

/* Reading */

struct wire_packet {
    enum family family;
    uint16_t sequence;
    const uint8_t *rest;
    size_t rest_size;
    const char *problem; /* why the packet is malformed, or NULL */
};

/* False, with `problem` set, if this is no OLSR packet. The data must outlive the packet. */
bool wire_packet_open(struct wire_packet *packet, enum family family, const uint8_t *data,
                      size_t size);

/* False at the end, or with `problem` set where the rest is malformed. */
bool wire_packet_next(struct wire_packet *packet, struct wire_frame *frame);

/* What a message type is. Both olsrd dialects have the same types, and give DIALECT_OLSRD. */
enum message_kind wire_classify(uint8_t type, enum dialect *dialect);

enum wire_verdict {
    WIRE_ACCEPT,
    WIRE_IGNORE, /* an unknown type or version: not ours to read, but to forward */
    WIRE_REJECT, /* malformed; `problem` says how */
};

/*
 * Decodes a message of any dialect. The two olsrd dialects differ only in the order of four
 * bytes: `expected` decides, unless the bytes make sense only in the other. An invalid name is
 * dropped and the message kept.
 */
enum wire_verdict wire_decode(const struct wire_frame *frame, enum dialect expected,
                              struct wire_message *message, const char **problem);

/* Writing */

/*
 * Encodes the message with as many entries from `*next` on as fit, and advances `*next`. The
 * type is that of the message's kind and dialect. Returns the size, or 0 if no part fits.
 */
size_t wire_encode(const struct wire_message *message, size_t *next, uint8_t *buffer, size_t room);

/* Copies a message for forwarding, one hop on. The buffer must hold `frame->size` bytes. */
void wire_forward(const struct wire_frame *frame, uint8_t *buffer);

/* Fills in the header at the start of a packet of that size. */
void wire_seal_packet(uint8_t *packet, size_t size, uint16_t sequence);

/*
 * The same for a packet that goes to one neighbour, and so has no place in the sequence by which
 * all of them count their losses. Its header ends in an empty SIGNATURE with a TTL of 0: every
 * release skips that message, and leaves a packet that starts with it out of the count.
 */
size_t wire_unicast_header_size(enum family family);
void wire_seal_unicast(uint8_t *packet, size_t size, enum family family);

/* A bandwidth as it arrives: cut to four significant digits. */
uint32_t wire_round_bandwidth(uint32_t kbps);

/* Whether a sequence number is later than another, across wrap-around (RFC 3626, 19). */
static inline bool sequence_after(uint16_t a, uint16_t b)
{
    return a != b && (uint16_t)(a - b) < 0x8000;
}

#endif
