/* What a probe tells the engine about an interface and its links. */
#ifndef QOLSR_SAMPLE_H
#define QOLSR_SAMPLE_H

#include "qolsr/base.h"

enum probe_source {
    PROBE_AUTO, /* a setting only: a sample names the source that gave it */
    PROBE_NL80211,
    PROBE_RADIOTAP,
    PROBE_PROCFS,
    PROBE_FILE,
    PROBE_STATIC,
    PROBE_NONE,   /* a sample only: nothing is measured */
    PROBE_ACTIVE, /* a link only: the engine has measured it with packets of its own */
    PROBE_GUESS,  /* a link only: its capacity is neither stated nor measured */
};

/* Where a sample's capacity comes from. */
enum capacity_origin {
    CAPACITY_MEASURED, /* the stations' rates, or a file */
    CAPACITY_STATED,   /* the operator's capacity_kbps, which overrides any source */
    CAPACITY_PORT,     /* the port's speed: an upper bound, since the link may narrow further on */
    CAPACITY_ASSUMED,  /* a default */
};

/* Whose traffic a sample's busy share covers, which tells the engine what to add and subtract. */
enum probe_scope {
    SCOPE_LINE,    /* the interface's own traffic, on a medium of its own */
    SCOPE_CHANNEL, /* everything on the channel */
    SCOPE_STATION, /* own traffic on a shared medium: the engine adds others' use from HELLOs */
};

/* All shares are smoothed alike, so that one can be subtracted from another. */
struct probe_sample {
    enum probe_source source;
    enum probe_scope scope;
    bool duplex;            /* SCOPE_LINE: each direction has the whole capacity */
    uint32_t capacity_kbps; /* goodput when idle, for links without a PHY rate; 0 if unknown */

    /* Not capped at PERMILLE: counters can exceed a stated capacity. */
    uint32_t busy_permille;
    uint32_t rx_permille;
    uint32_t tx_permille;

    /*
     * The part of the busy share that real-time packets take. SCOPE_LINE: all of it, in both
     * directions. Otherwise that of own transmissions; neighbours report theirs in HELLO.
     */
    uint32_t realtime_permille;

    /* Own transmissions on a shared medium, for neighbours that cannot listen; otherwise 0. */
    uint32_t use_kbps;
    uint32_t realtime_use_kbps;

    /* SCOPE_STATION: available = (capacity - use within two hops) * 100 / overhead_percent. */
    uint32_t overhead_percent;

    uint32_t frequency_mhz; /* of a radio's primary channel; 0 if unknown, or not a radio */
    enum capacity_origin capacity_origin;
    uint32_t distrusted; /* a set of quirks (qolsr/quirks.h) */

    /*
     * The part of the busy share that is not others' airtime: what a sender of full aggregates
     * would lose to collisions with them, and by cutting its turns short to leave them theirs.
     */
    uint32_t contention_permille;

    uint32_t tx_kbps,
        realtime_tx_kbps; /* own transmissions on any medium, smoothed like the shares */
    uint32_t tx_packets;  /* the interface's running total; it wraps */
};

#define SMALL_FRAME_BYTES 132
#define LARGE_FRAME_BYTES 1500

enum frame_size {
    FRAME_SMALL,   /* 132 bytes */
    FRAME_AVERAGE, /* the link's mean */
    FRAME_LARGE,   /* 1500 bytes; routing uses this, so that a link's figure is not moved by what
                      it happens to carry */
    FRAME_SIZES,
};

/* Our direction of one link. Zero means unknown throughout. */
struct probe_link {
    uint32_t rate_kbps;
    int32_t signal_dbm;
    uint32_t retry_permille; /* retransmissions per thousand frames */
    uint32_t mean_frame_bytes;
    uint32_t goodput_kbps[FRAME_SIZES]; /* at the IP layer on an idle medium, retries included */
    bool dedicated; /* the link does not share the interface's medium, so is always idle */

    uint32_t distrusted;       /* a set of quirks (qolsr/quirks.h) */
    uint32_t failure_permille; /* frames given up after all retries, per thousand */
    uint32_t sent_packets,
        failed_packets; /* running totals, which wrap; 0 if failures are distrusted */
};

/* "nl80211", "none" and so on, as the configuration and the views spell them. */
static inline const char *probe_source_name(enum probe_source source)
{
    static const char *const names[] = {"auto",   "nl80211", "radiotap", "procfs", "file",
                                        "static", "none",    "active",   "guess"};

    return names[source];
}

#endif
