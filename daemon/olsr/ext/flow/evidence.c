#include "evidence.h"

/* A call bears this much loss, and ITU-T G.114 allows it 150 ms, of which codecs take a part. */
#define TOLERABLE_LOSS 0.01
#define LATE_MS        100

/* Packets that take this long to send may simply be on their way. */
#define QUEUED_MS 50

/* Longer than the time between two key frames. */
#define BURST_MEMORY_MS 10000

/* What a path counts as losing when it is the probes that are late. */
#define LATE_SHARE 0.2

/* Counts at two nodes are not taken at the same moment, and may differ by so many packets. */
#define NOISE_PACKETS 2

/* A hop is at fault if it has lost this part of what is missing at the end. */
#define FAULTY_PART 0.35

/* The first few packets of a loss overstate it. */
#define MOST_SHARE 0.3

/* A shortfall of so many times the allowance needs no second report. */
#define CERTAIN 1.5

/* The loss shown to users is that of about so many packets. */
#define RECENT_PACKETS 500

void evidence_restart(struct evidence *evidence)
{
    memset(evidence->hops, 0, sizeof(evidence->hops));
    evidence->reported = false;
    evidence->recent_sent = evidence->recent_lost = 0;
    evidence->bad_reports = evidence->delay_us = 0;
}

static double packets_per_ms(const struct sent_count *later, const struct sent_count *earlier)
{
    return (double)(later->packets - earlier->packets) / (double)MAX(later->at - earlier->at, 1);
}

static double mean_pace(const struct evidence *evidence)
{
    return packets_per_ms(evidence->sent, &evidence->sent[MAX(evidence->sent_count, 1) - 1]);
}

void evidence_note_sent(struct evidence *evidence, uint32_t packets, time_ms now)
{
    const struct sent_count *last = evidence->sent;

    /* Video comes in bursts, and another node's count may fall on either side of one. */
    if (evidence->sent_count > 1) {
        double gap_ms = (double)(now - last->at),
               off = packets - last->packets - mean_pace(evidence) * gap_ms;

        evidence->burst =
            MAX(MAX(off, -off), evidence->burst * MAX(1 - gap_ms / BURST_MEMORY_MS, 0));
    }

    /* Counts that follow each other closely say nothing of the pace. */
    if (evidence->sent_count < 2 || now - evidence->sent[1].at >= LATE_MS) {
        memmove(evidence->sent + 1, evidence->sent,
                sizeof(evidence->sent) - sizeof(evidence->sent[0]));
        evidence->sent_count = MIN(evidence->sent_count + 1, EVIDENCE_COUNTS);
    }
    evidence->sent[0] = (struct sent_count){now, packets};
}

static uint16_t sent_at(const struct evidence *evidence, time_ms at)
{
    const struct sent_count *count = evidence->sent;

    while (count->at > at && count + 1 < evidence->sent + evidence->sent_count)
        count++;

    double pace = count == evidence->sent ? mean_pace(evidence) : packets_per_ms(count - 1, count);

    return (uint16_t)(count->packets + (uint32_t)(int64_t)(pace * (double)(at - count->at) + 0.5));
}

void evidence_note_received(struct evidence *evidence, size_t hop, bool far_end, uint16_t packets,
                            time_ms at)
{
    struct hop_evidence *known = &evidence->hops[hop];
    uint16_t sent = sent_at(evidence, at), lacking = (uint16_t)(sent - packets);
    double more_sent = (int16_t)(sent - known->sent), lost = (int16_t)(lacking - known->lacking);

    if (known->counted_at)
        known->shortfall = (float)MAX(known->shortfall + lost - TOLERABLE_LOSS * more_sent, 0);
    known->of_packets = known->shortfall > 0 ? known->of_packets + (float)more_sent : 0;
    if (known->counted_at && far_end) {
        double fade = MAX(1 - MAX(more_sent, 0) / RECENT_PACKETS, 0);

        evidence->recent_sent = evidence->recent_sent * fade + more_sent;
        evidence->recent_lost = evidence->recent_lost * fade + lost;
        evidence->reported |= more_sent > 0;
    }
    known->counted_at = at;
    known->sent = sent;
    known->lacking = lacking;
}

/* The first hop after which a good part of the packets is missing. */
static struct fault locate(const struct evidence *evidence, size_t hops)
{
    const struct hop_evidence *last = &evidence->hops[hops - 1];
    size_t hop = 0;

    while (hop + 1 < hops && evidence->hops[hop].shortfall < FAULTY_PART * last->shortfall)
        hop++;

    double lost = last->shortfall - (hop ? evidence->hops[hop - 1].shortfall : 0);

    return (struct fault){hop, MIN(TOLERABLE_LOSS + lost / MAX(last->of_packets, 1), MOST_SHARE)};
}

enum finding evidence_judge(struct evidence *evidence, size_t hops, struct fault *fault)
{
    double allowance = NOISE_PACKETS + QUEUED_MS * mean_pace(evidence) + 2 * evidence->burst;
    double shortfall = evidence->hops[hops - 1].shortfall;

    if (shortfall <= allowance && evidence->delay_us <= LATE_MS * 1000) {
        evidence->bad_reports = 0;
        return FINDING_GOOD;
    }
    *fault = locate(evidence, hops);

    /* A node that counted earlier may not yet have missed what the next one has. */
    const struct hop_evidence *blamed = &evidence->hops[fault->hop];
    bool located = !fault->hop || blamed[-1].counted_at + QUEUED_MS >= blamed->counted_at;

    if (++evidence->bad_reports < 2 && !(located && shortfall > CERTAIN * allowance))
        return FINDING_DOUBTFUL;
    if (shortfall <= allowance)
        fault->share = LATE_SHARE;

    /* The same packets are not to be held against the path twice. */
    for (size_t hop = 0; hop < FLOW_MAX_HOPS; hop++)
        evidence->hops[hop].shortfall = evidence->hops[hop].of_packets = 0;
    evidence->bad_reports = 0;
    return FINDING_BAD;
}

bool evidence_is_clean(const struct evidence *evidence, size_t hop)
{
    return evidence->hops[hop].shortfall <=
           (hop ? evidence->hops[hop - 1].shortfall : 0) + NOISE_PACKETS;
}

uint32_t evidence_loss_permille(const struct evidence *evidence)
{
    /* One packet more or less is the counts' noise. */
    double lost = evidence->recent_lost > 1.5 ? evidence->recent_lost : 0;

    return (uint32_t)MIN(PERMILLE * lost / MAX(evidence->recent_sent, 1), PERMILLE);
}
