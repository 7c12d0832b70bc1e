#include "qolsr/channel.h"

#include "dcf.h"
#include "probe/bytes.h"
#include "talkers.h"

/* A peer of ours keeps its place against stations that merely talk more. */
#define PEER_WEIGHT (100LL * NS_PER_MS)

struct channel {
    struct dcf dcf;
    struct talkers talkers;
    struct channel_totals totals, at_last_load;
    bool has_address;
    bool band_2ghz;            /* of the latest frame that named its channel */
    struct phy_rate data_rate; /* of the latest unicast data */
    int64_t wait_ns;           /* for the turn of a further sender; 0: unknown */
};

struct channel *channel_new(size_t max_talkers)
{
    struct channel *channel = calloc(1, sizeof(*channel));

    if (channel && talkers_init(&channel->talkers, max_talkers))
        return channel;
    free(channel);
    return NULL;
}

void channel_free(struct channel *channel)
{
    if (channel)
        free(channel->talkers.slots);
    free(channel);
}

void channel_set_address(struct channel *channel, const uint8_t mac[MAC_SIZE])
{
    memcpy(channel->dcf.own, mac, MAC_SIZE);
    channel->has_address = true;
}

void channel_set_sender(struct channel *channel, const struct phy_rate *rate, uint32_t ip_bytes)
{
    channel->wait_ns = rate->phy ? contest_wait_ns(rate, ip_bytes) : 0;
}

static bool is_unicast_data(const struct frame *frame)
{
    return frame->kind == KIND_DATA && frame->payload_bytes && !mac_is_group(frame->receiver);
}

/* The best guess for a frame without a rate; PHY_UNKNOWN if there is none. */
static struct phy_rate likely_rate(const struct channel *channel, const struct frame *frame)
{
    const struct talker *peer =
        talkers_find(&channel->talkers, frame->sent ? frame->receiver : frame->transmitter);

    if (frame->kind == KIND_UNREADABLE || frame->kind == KIND_SOUNDING)
        return (struct phy_rate){0};
    if (!is_unicast_data(frame))
        return phy_legacy(6000, channel->band_2ghz);
    if (peer && frame->sent && peer->station.tx_rate.phy)
        return peer->station.tx_rate;
    return peer && peer->station.rx_rate.phy ? peer->station.rx_rate : channel->data_rate;
}

/* Returns the station that began the frame's exchange; NULL if the frame has no cost. */
static const uint8_t *charge(struct channel *channel, const struct frame *frame, int64_t time_us,
                             struct frame_cost *cost)
{
    struct dcf *dcf = &channel->dcf;

    if (dcf_continues(dcf, frame, time_us)) {
        channel->totals.aggregates += dcf->ppdu.frames == 1;
        cost->rate = dcf->ppdu.rate;
        cost->timed = frame->rate.phy || frame->in_aggregate;
        return dcf_continue(dcf, frame, time_us, cost);
    }
    cost->rate = frame->rate;
    cost->rate.band_2ghz |= !frame->frequency_mhz && channel->band_2ghz;
    cost->airtime_ns = dcf_first_ns(frame, &cost->rate);
    cost->timed = cost->airtime_ns > 0;
    if (!cost->timed) {
        cost->rate = likely_rate(channel, frame);
        cost->airtime_ns = dcf_first_ns(frame, &cost->rate);
    }
    return cost->airtime_ns ? dcf_begin(dcf, frame, time_us, cost) : NULL;
}

static void count_own_data(struct channel *channel, const struct frame *frame,
                           const struct frame_cost *cost)
{
    struct station *peer = &talkers_touch(&channel->talkers, frame->receiver, PEER_WEIGHT)->station;

    /* Either the driver counts the attempts, or we see each of them. */
    if (!frame->sent && frame->retry) {
        peer->tx_retries++;
    } else {
        peer->tx_packets++;
        peer->tx_bytes += frame->payload_bytes;
        peer->tx_retries += frame->retries;
        peer->tx_failures += frame->failed;
    }
    if (cost->timed)
        peer->tx_rate = cost->rate;
}

static void count_frame(struct channel *channel, struct talker *talker, const struct frame *frame,
                        const struct frame_cost *cost)
{
    struct station *station = &talker->station;

    talker->frames++;
    talker->bytes += frame->bytes;
    talker->retry_frames += frame->retry;
    if (frame->signal_dbm)
        station->signal_dbm = frame->signal_dbm;
    if (cost->timed && (is_unicast_data(frame) || !station->rx_rate.phy))
        talker->rate = cost->rate;
    if (!is_unicast_data(frame))
        return;

    /* Its rate to us says more about our link than its rate to others. */
    bool to_us = dcf_is_own(&channel->dcf, frame->receiver);

    if (cost->timed && (to_us || !station->rx_packets))
        station->rx_rate = cost->rate;
    if (to_us) {
        station->rx_packets++;
        station->rx_bytes += frame->payload_bytes;
    }
    if (cost->timed)
        channel->data_rate = cost->rate;
    if (dcf_is_own(&channel->dcf, frame->transmitter))
        count_own_data(channel, frame, cost);
}

static void start_burst(const struct channel *channel, struct burst *burst,
                        const struct frame *frame, const struct phy_rate *rate, int64_t time_us)
{
    *burst = (struct burst){
        .started_us = time_us,
        .max_frames = mac_exchange(rate, frame->payload_bytes, LARGEST_AGGREGATE, 0).packets,
        .wait_ns = channel->wait_ns ? channel->wait_ns : contest_wait_ns(rate, LARGE_FRAME_BYTES),
        .firm_at_start_ns = channel->totals.firm_ns,
    };
    memcpy(burst->receiver, frame->receiver, MAC_SIZE);
}

/*
 * Frames that a station sends while a further sender and all others take one turn would have queued
 * up, and then shared one preamble, one backoff and one reply.
 */
static void join_burst(const struct channel *channel, struct burst *burst,
                       const struct frame *frame, int64_t time_us, struct frame_cost *cost)
{
    if (cost->rate.phy < PHY_HT || !frame->qos || !is_unicast_data(frame))
        return;

    int64_t payload_ns = 8LL * NS_PER_MS * (frame->bytes + DELIMITER_BYTES) / phy_kbps(&cost->rate);
    int64_t round_ns = burst->wait_ns + channel->totals.firm_ns - burst->firm_at_start_ns;
    bool has_room = burst->frames < burst->max_frames;

    if (channel->dcf.ppdu.frames == 1) {
        burst->absorbed = has_room && time_us >= burst->started_us &&
                          time_us - burst->started_us < round_ns / NS_PER_US &&
                          mac_equal(burst->receiver, frame->receiver);
        if (!burst->absorbed)
            start_burst(channel, burst, frame, &cost->rate, time_us);
    } else if (burst->absorbed && !has_room) {
        /* The rest of this transmission needs a turn of its own after all. */
        start_burst(channel, burst, frame, &cost->rate, time_us);
        cost->firm_ns = mac_exchange(&cost->rate, frame->payload_bytes, 1, frame->retries).busy_ns;
        cost->contended = true;
    }
    if (burst->absorbed) {
        cost->firm_ns = payload_ns * (1 + frame->retries);
        cost->contended = false;
    }
    burst->frames++;
    burst->payload_ns += payload_ns;
}

/* Our own frames queue behind each other, and beacons do not wait for a backoff. */
static void take_turn(struct channel *channel, struct talker *talker, const struct frame *frame,
                      struct frame_cost *cost)
{
    struct channel_totals *totals = &channel->totals;

    cost->contest = cost->contended && frame->kind != KIND_MANAGEMENT &&
                    !(channel->has_address && dcf_is_own(&channel->dcf, talker->station.mac));
    if (!cost->contest)
        return;
    cost->new_round = talker->round == totals->rounds;
    totals->contests++;
    totals->rounds += cost->new_round;
    talker->round = totals->rounds;
}

struct frame_cost channel_add(struct channel *channel, const struct frame *frame, int64_t time_us)
{
    struct channel_totals *totals = &channel->totals;
    struct frame_cost cost = {0};

    if (frame->frequency_mhz || frame->rate.phy == PHY_DSSS)
        channel->band_2ghz = frame->rate.band_2ghz;
    if (frame->sent && !channel->has_address && !mac_is_zero(frame->transmitter))
        memcpy(channel->dcf.own, frame->transmitter, MAC_SIZE);

    const uint8_t *opener = charge(channel, frame, time_us, &cost);

    totals->frames++;
    totals->untimed_frames += !cost.timed;
    totals->estimated_frames += !cost.timed && opener;
    totals->bad_fcs_frames += frame->bad_fcs;
    totals->retry_frames += frame->retry;
    if (!opener)
        return cost;

    if (dcf_is_own(&channel->dcf, frame->transmitter))
        totals->tx_ns += cost.airtime_ns;
    else
        totals->rx_ns += cost.airtime_ns;
    if (!cost.timed)
        cost.airtime_ns = 0;
    totals->airtime_ns += cost.airtime_ns;
    totals->busy_ns += cost.busy_ns;
    cost.firm_ns = cost.busy_ns;

    if (!mac_is_zero(opener) && !mac_is_group(opener)) {
        struct talker *talker = talkers_touch(&channel->talkers, opener, cost.busy_ns);

        talker->airtime_ns += cost.airtime_ns;
        talker->busy_ns += cost.busy_ns;
        if (mac_equal(opener, frame->transmitter))
            join_burst(channel, &talker->burst, frame, time_us, &cost);
        take_turn(channel, talker, frame, &cost);
        if (mac_equal(opener, frame->transmitter))
            count_frame(channel, talker, frame, &cost);
    }
    totals->exchanges += cost.contended;
    totals->firm_ns += cost.firm_ns;
    if (dcf_is_own(&channel->dcf, opener))
        totals->own_firm_ns += cost.firm_ns;
    return cost;
}

const struct channel_totals *channel_totals(const struct channel *channel)
{
    return &channel->totals;
}

double channel_available_kbps(uint64_t exchanges, int64_t firm_ns, int64_t span_ns,
                              const struct phy_rate *rate, uint32_t ip_bytes)
{
    struct rivals rivals = contest_rivals(firm_ns, exchanges, exchanges, span_ns);

    return contest_share_left(&rivals, rate, ip_bytes) * goodput_kbps(rate, ip_bytes, 0);
}

const struct talker *channel_next_talker(const struct channel *channel, size_t *cursor)
{
    while (*cursor < channel->talkers.count) {
        const struct talker_slot *slot = &channel->talkers.slots[(*cursor)++];

        if (slot->weight)
            return &slot->talker;
    }
    return NULL;
}

void channel_update_stations(const struct channel *channel, struct stations *stations,
                             const struct probe_tuning *tuning)
{
    ARRAY(struct station) list = {0};
    const struct talker *talker;

    for (size_t cursor = 0; (talker = channel_next_talker(channel, &cursor));)
        if (!dcf_is_own(&channel->dcf, talker->station.mac) && !ARRAY_PUSH(list, talker->station))
            break;
    stations_update(stations, list.items, list.count, tuning);
    ARRAY_FREE(list);
}

void channel_learn_rates(struct channel *channel, const struct stations *stations)
{
    const struct station *known;

    for (size_t i = 0; (known = stations_at(stations, i)); i++)
        if (known->tx_rate.phy)
            talkers_touch(&channel->talkers, known->mac, PEER_WEIGHT)->station.tx_rate =
                known->tx_rate;
}

/* The firm share of transmissions that we know by count alone. */
static double counted_share(const struct stations *stations, const struct traffic *traffic,
                            uint32_t elapsed_ms)
{
    return stations_share(stations, traffic, elapsed_ms,
                          stations_aggregate(stations, traffic, elapsed_ms));
}

struct load channel_load(struct channel *channel, const struct stations *stations,
                         const struct interval *interval, uint64_t dropped)
{
    const struct channel_totals *now = &channel->totals, before = channel->at_last_load;
    double frames = (double)(now->frames - before.frames);
    struct phy_rate rate = stations_main_rate(stations);
    struct load load = {0};

    channel_set_sender(channel, &rate, LARGE_FRAME_BYTES);
    channel->at_last_load = *now;
    talkers_age(&channel->talkers);
    load_add_use(&load, interval);
    if (!interval->elapsed_ms)
        return load;

    /* Dropped frames are made up for by taking the captured ones to have come in less time. */
    double span_ns =
        (double)interval->elapsed_ms * NS_PER_MS / (1 + (double)dropped / MAX(frames, 1));
    int64_t own_ns = now->own_firm_ns - before.own_firm_ns;
    double own_busy = (double)own_ns / span_ns;
    double realtime = counted_share(stations, &interval->realtime, interval->elapsed_ms);
    struct rivals rivals =
        contest_rivals(now->firm_ns - before.firm_ns - own_ns, now->contests - before.contests,
                       now->rounds - before.rounds, (int64_t)span_ns);

    load.busy = own_busy;
    load.tx = (double)(now->tx_ns - before.tx_ns) / span_ns;
    load.rx = (double)(now->rx_ns - before.rx_ns) / span_ns;
    load_add_rivals(&load, &rivals, rate.phy ? &rate : &channel->data_rate);

    /* Some drivers never show their own frames to a monitor. */
    if (!now->tx_ns) {
        own_busy = counted_share(stations, &interval->all, interval->elapsed_ms);
        load.tx = own_busy / stations_overhead(stations, true, 1);
        load.busy += own_busy;
    }

    load.realtime = MIN(realtime, own_busy);
    return load;
}
