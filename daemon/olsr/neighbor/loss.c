/* Link quality from the gaps in a neighbour's packet sequence numbers, and link hysteresis. */
#include "daemon/olsr/node.h"

#define BUCKET_MS 4000

/* A larger step in the sequence numbers is a restart, not loss. */
#define MAX_GAP 256

/* The most that an outage counts for: a link that comes back is on probation, not condemned. */
#define MAX_OUTAGE_GAP 8

/* No node restarts this often; two that share an address look as if it did. */
#define RESTART_GAP_MS 10000
#define RESTART_BURST  5

/*
 * Wald's sequential test of 50 % delivery against 5 %: a packet scores 4 and a lost one -1. Four in
 * a row prove a new link, and eight one that has been faint, which chance does once in ten million.
 */
#define PACKET_SCORE    4
#define GOOD_SCORE      16
#define MAX_SCORE       48
#define MIN_SCORE       (-16)
#define UNDECIDED_SCORE (-4)

/* RFC 3626, 14.3, with HYST_SCALING one half. */
#define HYSTERESIS_HIGH_PERMILLE 800
#define HYSTERESIS_LOW_PERMILLE  300

static void update_hysteresis(struct loss_meter *loss, bool received)
{
    loss->quality_permille = (uint16_t)((loss->quality_permille + (received ? PERMILLE : 0)) / 2);
    if (loss->quality_permille > HYSTERESIS_HIGH_PERMILLE)
        loss->pending = false;
    else if (loss->quality_permille < HYSTERESIS_LOW_PERMILLE)
        loss->pending = true;
}

static void count_packets(struct loss_meter *loss, unsigned sent, time_ms now)
{
    int64_t epoch = now / BUCKET_MS;

    for (int64_t i = MAX(loss->epoch, epoch - LOSS_BUCKETS) + 1; i <= epoch; i++)
        loss->buckets[i % LOSS_BUCKETS].received = loss->buckets[i % LOSS_BUCKETS].sent = 0;
    loss->epoch = epoch;
    loss->buckets[epoch % LOSS_BUCKETS].received++;
    loss->buckets[epoch % LOSS_BUCKETS].sent += sent;
}

static void update_proof(struct loss_meter *loss, unsigned lost)
{
    loss->score = MIN(MAX(loss->score - (int)lost + PACKET_SCORE, MIN_SCORE), MAX_SCORE);
    if (loss->score >= GOOD_SCORE)
        loss->proof = PROOF_GOOD;
    else if (loss->score <= 0 || (lost && loss->proof == PROOF_TRUSTED))
        loss->proof = PROOF_DOUBTED;
}

void loss_doubt(struct link *link)
{
    link->loss.proof = PROOF_DOUBTED;
    link->loss.score = MIN(link->loss.score, PACKET_SCORE);
}

bool loss_is_undecided(const struct link *link)
{
    return link->loss.proof != PROOF_GOOD && link->loss.score >= UNDECIDED_SCORE;
}

bool loss_note_packet(struct olsr *node, struct link *link, uint16_t sequence)
{
    struct loss_meter *loss = &link->loss;
    unsigned gap = loss->started ? (uint16_t)(sequence - loss->sequence) : 1;
    enum proof proof = loss->proof;
    bool pending = loss->pending;

    loss->heard_at = node->now;
    if (gap == 0 || gap > UINT16_MAX - MAX_OUTAGE_GAP)
        return false; /* repeated or overtaken */
    if (gap > MAX_GAP) {
        gap = 1;
        if (!rate_take(&loss->restarts, RESTART_GAP_MS, RESTART_BURST, node->now))
            warn_user(node, WARNING_DUPLICATE, "duplicate address: two nodes on %s seem to use %s",
                      link->iface->info.name, addr_text(&link->remote).text);
    }
    if (link->heard_until <= node->now)
        gap = MIN(gap, MAX_OUTAGE_GAP);
    loss->started = true;
    loss->sequence = sequence;
    count_packets(loss, gap, node->now);
    update_proof(loss, gap - 1);

    if (!node->settings.link_hysteresis) {
        loss->pending = false;
        loss->quality_permille = PERMILLE;
    } else {
        for (unsigned missed = 1U + loss->silences; missed < gap; missed++)
            update_hysteresis(loss, false);
        update_hysteresis(loss, true);
    }
    loss->silences = 0;
    loss->silent_at = link->interval_ms ? node->now + link->interval_ms * 3 / 2 : TIME_NEVER;
    return link->hello_at && (loss->proof != proof || loss->pending != pending);
}

void loss_note_silence(struct olsr *node, struct link *link)
{
    struct loss_meter *loss = &link->loss;

    while (node->settings.link_hysteresis && !loss->pending && loss->silent_at <= node->now) {
        update_hysteresis(loss, false);
        loss->silences++;
        loss->silent_at += link->interval_ms;
    }
}

uint8_t loss_quality(const struct link *link)
{
    uint64_t received = 0, sent = 0;

    for (size_t i = 0; i < LOSS_BUCKETS; i++) {
        received += link->loss.buckets[i].received;
        sent += link->loss.buckets[i].sent;
    }
    return (uint8_t)(sent ? MAX(received * LQ_PERFECT / sent, 1) : 0);
}
