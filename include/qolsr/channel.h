/*
 * From the frames heard on a channel to its busy time, in all and by station. No I/O.
 *
 * Whoever has frames gets a sample by calling channel_add() for each, and at each interval:
 *
 *     channel_update_stations(channel, &stations, &tuning);
 *     load = channel_load(channel, &stations, &interval, 0);
 *     meter_add(&meter, &tuning, &load, interval.elapsed_ms);
 *     meter_read(&meter, &sample);
 */
#ifndef QOLSR_CHANNEL_H
#define QOLSR_CHANNEL_H

#include "qolsr/stations.h"

struct channel_totals {
    uint64_t frames;
    uint64_t untimed_frames;   /* malformed, or without a rate: not part of airtime_ns */
    uint64_t estimated_frames; /* those of them that count as busy, at their link's rate */
    uint64_t bad_fcs_frames, retry_frames;
    uint64_t aggregates; /* of two frames or more */

    int64_t airtime_ns;   /* of the frames themselves */
    int64_t busy_ns;      /* of their exchanges: with contention, gaps, and replies not captured */
    int64_t rx_ns, tx_ns; /* on the air, estimates included: others' frames, and ours */

    /*
     * A sender of many small aggregates sends fewer and larger ones once it has to wait for
     * another. This is what would be left of busy_ns, our part of it, and in how many exchanges.
     */
    int64_t firm_ns, own_firm_ns;
    uint64_t exchanges;
    uint64_t contests, rounds; /* see struct frame_cost */
};

/* A station's latest frames, as far as one aggregate could have held them. */
struct burst {
    uint8_t receiver[MAC_SIZE];
    uint32_t frames;
    int64_t started_us, payload_ns;
    uint32_t max_frames;
    int64_t wait_ns;          /* for a further sender's turn */
    int64_t firm_at_start_ns; /* the channel's */
    bool absorbed;            /* the latest transmission has been merged into an earlier one */
};

/* A station that transmits, or that we transmit to. */
struct talker {
    struct station station;
    uint64_t frames, bytes, retry_frames;
    int64_t airtime_ns, busy_ns; /* of the exchanges that it began */
    struct phy_rate rate;        /* of its latest data, or failing that of anything */
    struct burst burst;
    uint64_t round; /* in which it last took a turn */
};

/* What one frame added to the totals. The first of an aggregate bears the preamble. */
struct frame_cost {
    int64_t airtime_ns, busy_ns, firm_ns;
    struct phy_rate rate; /* the frame's, or the one assumed */
    bool timed;
    bool contended; /* it counts among the exchanges */
    bool contest;   /* and is another station's, with which a further sender could collide */
    bool new_round; /* and that station has had a turn in the round before */
};

struct channel;

/* Follows up to `max_talkers` stations; then a new one replaces a quiet one. NULL if no memory. */
struct channel *channel_new(size_t max_talkers);
void channel_free(struct channel *channel);

/* Says which transmitter we are. Otherwise that is learnt from frames marked as sent. */
void channel_set_address(struct channel *channel, const uint8_t mac[MAC_SIZE]);

/* Says how a further sender would send. Otherwise each station is taken to meet one like itself. */
void channel_set_sender(struct channel *channel, const struct phy_rate *rate, uint32_t ip_bytes);

/* Takes frames in the order of capture. Their times need not be in order. */
struct frame_cost channel_add(struct channel *channel, const struct frame *frame, int64_t time_us);

const struct channel_totals *channel_totals(const struct channel *channel);

/*
 * What a further sender of `ip_bytes` packets at `rate` could add, in kbit/s, to a channel that
 * `exchanges` of one station hold for `firm_ns` out of `span_ns`. contest.h has the general case.
 */
double channel_available_kbps(uint64_t exchanges, int64_t firm_ns, int64_t span_ns,
                              const struct phy_rate *rate, uint32_t ip_bytes);

/* For going through the talkers, with `*cursor` 0 at first; NULL after the last. */
const struct talker *channel_next_talker(const struct channel *channel, size_t *cursor);

/* Fills `stations` from the frames, for a driver that has no list of its own. */
void channel_update_stations(const struct channel *channel, struct stations *stations,
                             const struct probe_tuning *tuning);

/* Takes the driver's rates, for timing own frames that carry none. */
void channel_learn_rates(struct channel *channel, const struct stations *stations);

/* SCOPE_CHANNEL, since the previous call. `dropped` frames count like the mean captured one. */
struct load channel_load(struct channel *channel, const struct stations *stations,
                         const struct interval *interval, uint64_t dropped);

#endif
