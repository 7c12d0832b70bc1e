#include "dcf.h"

#include "probe/bytes.h"

#define MAX_PPDU_US     5484
#define MAX_PPDU_FRAMES 256
#define MAX_EARLY_NS    (20LL * NS_PER_MS)

/* Less than any preamble, SIFS and ACK take: frames closer than this went out together. */
#define MIN_EXCHANGE_US 80

static uint64_t distance(uint64_t a, uint64_t b)
{
    return a > b ? a - b : b - a;
}

/* Some drivers stamp one frame of an aggregate, and give the others 0 or all ones. */
static bool has_real_tsf(const struct frame *frame)
{
    return frame->has_tsf && frame->tsf_us != 0 && frame->tsf_us != UINT64_MAX;
}

static bool has_same_reference(const struct dcf *dcf, const struct frame *frame, uint64_t gap_us)
{
    const struct ppdu *ppdu = &dcf->ppdu;

    if (frame->aggregate_reference != ppdu->latest.aggregate_reference)
        return false;
    if (!has_real_tsf(frame) || !has_real_tsf(&ppdu->latest))
        return dcf->references_change || gap_us <= MAX_PPDU_US;

    /* A number that never changes says nothing, but the next aggregate starts after a gap. */
    return distance(frame->tsf_us, ppdu->latest.tsf_us) <=
           (dcf->references_change ? 2ULL * MAX_PPDU_US
                                   : (uint64_t)ppdu->latest_ns / NS_PER_US + MIN_EXCHANGE_US / 2);
}

bool dcf_continues(const struct dcf *dcf, const struct frame *frame, int64_t time_us)
{
    const struct ppdu *ppdu = &dcf->ppdu;
    const struct frame *latest = &ppdu->latest;

    if (!ppdu->open || frame->in_aggregate != latest->in_aggregate)
        return false;
    if (!mac_is_zero(frame->transmitter) && !mac_is_zero(ppdu->transmitter) &&
        !mac_equal(frame->transmitter, ppdu->transmitter))
        return false;

    uint64_t gap_us = distance((uint64_t)time_us, (uint64_t)ppdu->latest_us);

    if (frame->in_aggregate)
        return has_same_reference(dcf, frame, gap_us);

    /* Many drivers do not mark aggregates, and none marks its own. */
    if (!(frame->qos || frame->bad_fcs) || (frame->rate.phy && frame->rate.phy != ppdu->rate.phy))
        return false;
    if (frame->qos && latest->qos && !mac_equal(frame->receiver, latest->receiver))
        return false;
    if (has_real_tsf(frame) && has_real_tsf(latest))
        return distance(frame->tsf_us, latest->tsf_us) < MIN_EXCHANGE_US;
    if (frame->has_tsf && (latest->tsf_us == UINT64_MAX || (ppdu->stamped && frame->tsf_us == 0)))
        return gap_us <= MAX_PPDU_US;
    return gap_us < MIN_EXCHANGE_US;
}

int64_t dcf_first_ns(const struct frame *frame, const struct phy_rate *rate)
{
    bool delimited = rate->phy > PHY_HT || (rate->phy == PHY_HT && frame->in_aggregate);

    return phy_duration_ns(rate, frame->bytes + (delimited && frame->bytes ? DELIMITER_BYTES : 0));
}

static void claim(struct claim *claim, const uint8_t *mac, int64_t ns)
{
    memcpy(claim->mac, mac, MAC_SIZE);
    claim->ns = ns;
}

/* Ends a claim, and returns its time if it was that station's. */
static int64_t redeem(struct claim *claim, const uint8_t *mac)
{
    int64_t ns = mac_equal(claim->mac, mac) ? claim->ns : 0;

    claim->ns = 0;
    return ns;
}

bool dcf_is_own(const struct dcf *dcf, const uint8_t *mac)
{
    return !mac_is_zero(dcf->own) && mac_equal(dcf->own, mac);
}

/* The part of `ns` of replies to an own frame that has not been charged as they were heard. */
static int64_t not_heard_early(struct dcf *dcf, const uint8_t *mac, int64_t ns)
{
    int64_t heard_ns = mac_equal(dcf->early.mac, mac) ? MIN(dcf->early.ns, ns) : 0;

    dcf->early.ns -= heard_ns;
    return ns - heard_ns;
}

static int64_t reply_ns(const struct phy_rate *rate, uint32_t bytes)
{
    return bytes ? mac_sifs_ns(rate) + mac_control_ns(rate, bytes) : 0;
}

/* Charges a reply now, since many captures lack it. Should it come, its true time is put in. */
static int64_t expect_reply(struct dcf *dcf, const struct frame *frame, const uint8_t *transmitter,
                            int64_t ns)
{
    if (frame->sent)
        return not_heard_early(dcf, transmitter, ns);
    claim(&dcf->expected, transmitter, dcf->expected.ns + ns);
    return ns;
}

static void note_subframe(struct ppdu *ppdu, const struct frame *frame, int64_t time_us, int64_t ns)
{
    ppdu->latest = *frame;
    ppdu->latest_us = time_us;
    ppdu->latest_ns = ns;
    ppdu->airtime_ns += ns;
    ppdu->frames++;
    ppdu->open = !frame->ends_aggregate && ppdu->frames < MAX_PPDU_FRAMES &&
                 ppdu->airtime_ns < 2LL * MAX_PPDU_US * NS_PER_US;
    if (mac_is_zero(ppdu->transmitter))
        memcpy(ppdu->transmitter, frame->transmitter, MAC_SIZE);
}

const uint8_t *dcf_continue(struct dcf *dcf, const struct frame *frame, int64_t time_us,
                            struct frame_cost *cost)
{
    struct ppdu *ppdu = &dcf->ppdu;

    ppdu->bytes = ((ppdu->bytes + 3) & ~3U) + DELIMITER_BYTES + frame->bytes;
    cost->airtime_ns = phy_duration_ns(&ppdu->rate, ppdu->bytes) - ppdu->airtime_ns;
    cost->busy_ns = cost->airtime_ns * (1 + frame->retries);
    note_subframe(ppdu, frame, time_us, cost->airtime_ns);
    if (frame->reply_bytes && ppdu->reply_bytes != BLOCK_ACK_BYTES) {
        cost->busy_ns += expect_reply(dcf, frame, ppdu->transmitter,
                                      reply_ns(&ppdu->rate, BLOCK_ACK_BYTES) -
                                          reply_ns(&ppdu->rate, ppdu->reply_bytes));
        ppdu->reply_bytes = BLOCK_ACK_BYTES;
    }
    return ppdu->transmitter;
}

/* An ACK, a Block Ack or a CTS. */
static int64_t charge_reply(struct dcf *dcf, const struct frame *frame, struct frame_cost *cost)
{
    const uint8_t *mac = frame->receiver;
    int64_t expected_ns = redeem(&dcf->expected, mac), reserved_ns = redeem(&dcf->reserved, mac);
    int64_t ns = mac_sifs_ns(&cost->rate) + cost->airtime_ns;

    if (frame->kind == KIND_CTS && !dcf_is_own(dcf, mac)) {
        claim(&dcf->reserved, mac, MAX((int64_t)frame->reserved_us * NS_PER_US, 1));
        cost->contended = !expected_ns;
        return expected_ns ? ns - expected_ns
                           : mac_contention_ns(&cost->rate, 0) + cost->airtime_ns;
    }

    /*
     * A reservation and then its acknowledgement: the data between them was beamformed, too
     * wide or too fast for us to decode. What the reply does not reserve further was used.
     */
    if (reserved_ns && frame->kind != KIND_CTS && !dcf_is_own(dcf, mac))
        return MAX(ns, MIN(reserved_ns - (int64_t)frame->reserved_us * NS_PER_US,
                           (int64_t)MAX_PPDU_US * NS_PER_US + ns));
    if (expected_ns) {
        if (dcf->ppdu.latest.more_fragments)
            claim(&dcf->reserved, mac, 1);
        return ns - expected_ns;
    }
    if (mac_is_zero(dcf->own) || dcf_is_own(dcf, mac)) {
        int64_t early_ns = redeem(&dcf->early, mac) + ns;

        claim(&dcf->early, mac, MIN(early_ns, MAX_EARLY_NS));
    }
    return ns;
}

/* What the driver says went before its own frame: failed attempts, and RTS or CTS. */
static int64_t charge_unseen(struct dcf *dcf, const struct frame *frame,
                             const struct frame_cost *cost, int64_t attempt_reply_ns)
{
    const struct phy_rate *rate = &cost->rate;
    int64_t ns = 0;

    for (unsigned failures = 1; failures <= MIN(frame->retries, 15U); failures++)
        ns += mac_contention_ns(rate, failures) + cost->airtime_ns + attempt_reply_ns;
    if (frame->sent_rts)
        ns += reply_ns(rate, RTS_BYTES) +
              not_heard_early(dcf, frame->transmitter, reply_ns(rate, ACK_BYTES));
    else if (frame->sent_cts)
        ns += reply_ns(rate, ACK_BYTES);
    return ns;
}

static int64_t charge_opening(struct dcf *dcf, const struct frame *frame, struct frame_cost *cost,
                              uint8_t reply_bytes)
{
    const struct phy_rate *rate = &cost->rate;
    const uint8_t *mac = frame->kind == KIND_UNREADABLE ? dcf->reserved.mac : frame->transmitter;
    bool invited = redeem(&dcf->reserved, mac) && frame->kind != KIND_RTS;
    int64_t answer_ns = reply_ns(rate, reply_bytes), ns = cost->airtime_ns;

    /* Frames lost from an aggregate are sent again without a longer backoff. */
    bool failed_before = frame->retry && !frame->sent && !frame->in_aggregate;

    cost->contended = !invited && frame->kind != KIND_SOUNDING && rate->format != HE_TRIGGERED;
    ns += cost->contended ? mac_contention_ns(rate, failed_before) : mac_sifs_ns(rate);
    dcf->expected.ns = 0;
    ns += expect_reply(dcf, frame, frame->transmitter, answer_ns);
    if (frame->sent)
        ns += charge_unseen(dcf, frame, cost, answer_ns);
    if (frame->kind == KIND_RTS)
        claim(&dcf->reserved, frame->transmitter,
              MAX((int64_t)frame->reserved_us * NS_PER_US - answer_ns, 1));
    return ns;
}

const uint8_t *dcf_begin(struct dcf *dcf, const struct frame *frame, int64_t time_us,
                         struct frame_cost *cost)
{
    struct ppdu *ppdu = &dcf->ppdu;

    if (frame->kind == KIND_ACK || frame->kind == KIND_BLOCK_ACK || frame->kind == KIND_CTS) {
        ppdu->open = false;
        cost->busy_ns = charge_reply(dcf, frame, cost);
        return frame->receiver;
    }
    if (frame->in_aggregate && ppdu->latest.in_aggregate &&
        frame->aggregate_reference != ppdu->latest.aggregate_reference)
        dcf->references_change = true;

    /* After a frame that it cannot read, a station waits as long as an ACK would take. */
    uint8_t reply_bytes = frame->bad_fcs ? ACK_BYTES : frame->reply_bytes;

    cost->busy_ns = charge_opening(dcf, frame, cost, reply_bytes);
    *ppdu = (struct ppdu){
        .stamped = has_real_tsf(frame),
        .rate = cost->rate,
        .bytes = DELIMITER_BYTES + frame->bytes,
        .reply_bytes = reply_bytes,
    };
    note_subframe(ppdu, frame, time_us, cost->airtime_ns);
    ppdu->open &= cost->rate.phy >= PHY_HT &&
                  (frame->in_aggregate || frame->bad_fcs || (frame->qos && frame->reply_bytes));
    return ppdu->transmitter;
}
