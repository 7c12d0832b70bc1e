/*
 * Measures a link with packet trains. Packets that leave back to back queue up at the narrowest
 * point, and come out of it spaced by its rate. A token bucket lets the first ones through at the
 * port's speed, so only those count that waited behind another, and trains grow until enough do.
 */
#include "daemon/olsr/node.h"

/* Fillers in a train. The longest outlasts a bucket of 128 kB. */
#define FIRST_LENGTH   6
#define RECHECK_LENGTH 32 /* of a link that showed no limit */
#define MAX_LENGTH     96

/* A queue that lasts this long is timed well despite late timers and a radio's aggregates. */
#define FIRM_SPAN_US   8000
#define TARGET_SPAN_US 15000
#define GAPS_PER_SPAN  4
#define MAX_GAP_US     10000000U /* so that their sum fits */
#define MIN_QUEUED     2
#define MANY_QUEUED    8 /* more than a late interrupt holds back */

/* Trains take this share of the link at most. Twice, for IPv4 and IPv6, it makes 0.5 %. */
#define BUDGET_ONE_IN 400

/* Two periods, or one long one, and a TC fit into the 70 s in which a change is to be followed. */
#define PERIOD_MS      25000
#define LONG_PERIOD_MS 50000
#define FOLLOW_UP_MS   1000
#define CLIMB_MS       200  /* before a longer train */
#define FIRST_CLIMB_MS 2500 /* the mesh's routes come first */
#define JITTER_MS      1000
#define TRAIN_GAP_MS   30 /* on one interface */

#define ASK_GAP_MS     200 /* it doubles with each query */
#define MAX_ASK_GAP_MS 120000
#define MAX_ASKS       5
#define REPORT_GAP_MS  20
#define REPORT_BURST   4

/* A result this far from the figure in use needs a second, but on a link too slow for noise. */
#define SURPRISE_PERCENT 15
#define NOISELESS_KBPS   4000

/* Near this rate a train times the two computers. It is the figure of a tunnel without a limit. */
#define FASTEST_KBPS 1000000

/* If we send slower than this, a train that met no queue vouches only for that pace. */
#define TELLING_PACE_KBPS 100000

static bool may_probe(const struct olsr *node, const struct link *link)
{
    const struct olsr_host *host = &node->host;

    /* Beside olsrd, a bandwidth in its HELLO shows that a neighbour is one of ours. */
    return link->status == LINK_SYMMETRIC && capacity_is_unknown(link) &&
           !link->iface->info.settings.metered && host->send_to && host->clock_us &&
           (node->profile->native || link->reported_kbps);
}

static uint64_t filler_bits(const struct link *link)
{
    return 8 * (link->iface->output.room + (link->remote.family == FAMILY_IPV6 ? 48 : 28));
}

static uint32_t ceiling_kbps(const struct link *link)
{
    const struct probe_sample *sample = &link->iface->medium.sample;

    return sample->capacity_origin == CAPACITY_PORT ? MAX(sample->capacity_kbps, 1) : FASTEST_KBPS;
}

static void send_probe(struct olsr *node, const struct link *link, struct wire_probe probe)
{
    output_begin(node, MESSAGE_PROBE, 1, 0)->probe = probe;

    /* In olsrd's dialects an earlier release takes our mark of a unicast packet for a signature. */
    if (probe.role == ROLE_QUERY && !node->profile->native &&
        link->probe.result.rating <= RATING_GUESS && link->probe.phase == PHASE_OPENING) {
        output_send(node, link->iface);
        output_flush(node, link->iface);
    } else {
        output_send_to(node, link, false);
    }
}

/* The receiver */

static void time_filler(struct train_meter *meter, const struct wire_probe *filler,
                        uint32_t arrived_us)
{
    uint32_t delay_us = arrived_us - filler->sent_us, gap_us = arrived_us - meter->arrived_us;

    if (filler->train != meter->train) {
        meter->train = filler->train;
        meter->gaps_us.count = meter->received = 0;
    }
    if (meter->received == UINT8_MAX)
        return;
    if (!meter->received || (int32_t)(delay_us - meter->least_delay_us) < 0)
        meter->least_delay_us = delay_us;

    /* It has waited for longer than the last one has been out, so it stood behind that. */
    if (meter->received && delay_us - meter->least_delay_us > gap_us)
        (void)ARRAY_PUSH(meter->gaps_us, MIN(gap_us, MAX_GAP_US)); /* or the train says less */
    meter->received++;
    meter->arrived_us = arrived_us;
}

/*
 * While a bucket has tokens, fillers may queue at some wider point, such as our port. So only the
 * train's tail counts: the last third of its time in queues, and earlier gaps that are as long.
 */
static struct wire_probe report_on(const struct train_meter *meter)
{
    struct wire_probe report = {.train = meter->train, .received = meter->received};
    uint32_t total_us = 0;

    FOR_EACH (gap_us, meter->gaps_us)
        total_us += *gap_us;
    for (size_t i = meter->gaps_us.count; i--; report.queued++) {
        uint32_t gap_us = meter->gaps_us.items[i];

        if (report.span_us > total_us / 3 && gap_us * report.queued < report.span_us / 4 * 3)
            break;
        report.span_us += gap_us;
        report.wait_us = MAX(report.wait_us, gap_us);
    }
    return report;
}

static void answer(struct olsr *node, struct link *link, uint16_t train)
{
    struct train_meter *meter = &link->probe.meter;
    struct wire_probe report =
        train == meter->train ? report_on(meter) : (struct wire_probe){.train = train};
    bool willing = !link->iface->info.settings.metered && node->host.arrival_us;

    report.role = willing ? ROLE_REPORT : ROLE_REFUSAL;
    if (rate_take(&meter->reports, REPORT_GAP_MS, REPORT_BURST, node->now))
        send_probe(node, link, report);
}

/* The sender */

static void rest(struct olsr *node, struct link *link, time_ms pause_ms)
{
    link->probe.phase = PHASE_RESTING;
    link->probe.at = soon(node, (uint32_t)MIN(pause_ms / 4, JITTER_MS)) + pause_ms;
    timer_arm(node, TIMER_PROBE, link->probe.at);
}

static void adopt(struct olsr *node, struct link *link, struct train_result result)
{
    if (result.rating <= RATING_GUESS && capacity_is_measured(link))
        link->probe.kbps = 0;
    link->probe.result = result;
    link->probe.candidate = (struct train_result){0};
    capacity_refresh(node);
    FOR_EACH_LINK (other, node)
        if (other->probe.kbps)
            link_watch(node, other);
}

static void give_up(struct olsr *node, struct link *link)
{
    link->probe.length = FIRST_LENGTH;
    adopt(node, link,
          (struct train_result){.rating = MIN(link->probe.result.rating, RATING_GUESS)});
}

static void ask(struct olsr *node, struct link *link)
{
    struct link_probe *probe = &link->probe;

    probe->at = node->now + MIN(ASK_GAP_MS << probe->asks, MAX_ASK_GAP_MS);
    probe->asks = (uint8_t)MIN(probe->asks + 1, 2 * MAX_ASKS);
    timer_arm(node, TIMER_PROBE, probe->at);
    send_probe(node, link, (struct wire_probe){.train = probe->train, .role = ROLE_QUERY});
}

static void begin_phase(struct olsr *node, struct link_probe *probe, enum probe_phase phase)
{
    probe->phase = phase;
    probe->train = (uint16_t)random_next(&node->random); /* not one from before a restart */
    probe->asks = 0;
}

static void send_train(struct olsr *node, struct link *link)
{
    const struct olsr_host *host = &node->host;
    struct link_probe *probe = &link->probe;

    begin_phase(node, probe, PHASE_CLOSING);
    probe->fastest_us = UINT32_MAX;
    probe->spent += probe->length;

    struct wire_probe filler = {.train = probe->train,
                                .role = ROLE_FILLER,
                                .sent_us = (uint32_t)host->clock_us(host->context),
                                .size = (uint16_t)output_unicast_room(node, link->iface)};

    for (unsigned i = 0; i < probe->length; i++) {
        send_probe(node, link, filler);

        uint32_t now_us = (uint32_t)host->clock_us(host->context);

        probe->fastest_us = MIN(probe->fastest_us, now_us - filler.sent_us);
        filler.sent_us = now_us;
    }
}

static uint32_t kbps_of(const struct link *link, uint64_t fillers, uint64_t us)
{
    return (uint32_t)MIN(MAX(fillers * filler_bits(link) * 1000 / MAX(us, 1), 1), UINT32_MAX);
}

/* The figure of a link in which nothing queues. */
static uint32_t unlimited_kbps(const struct link *link)
{
    uint32_t pace_kbps = kbps_of(link, 1, link->probe.fastest_us);

    return pace_kbps >= MIN(TELLING_PACE_KBPS, ceiling_kbps(link) / 2) ? ceiling_kbps(link)
                                                                       : pace_kbps;
}

/* The pause that pays for so many fillers. */
static time_ms cost_ms(const struct link *link, uint32_t fillers, uint32_t kbps)
{
    return (time_ms)(fillers * filler_bits(link) * BUDGET_ONE_IN / MAX(kbps, 1));
}

/* The middle one. Without a figure to go by it is the higher, since stalls make a link look slow.
 */
static struct train_result median(struct train_result held, struct train_result first,
                                  struct train_result second)
{
    struct train_result low = first.kbps < second.kbps ? first : second;
    struct train_result high = first.kbps < second.kbps ? second : first;

    return held.rating < RATING_LIMITED || held.kbps > high.kbps ? high
           : held.kbps < low.kbps                                ? low
                                                                 : held;
}

/* Returns whether the result is settled, or a second train must bear it out. */
static bool weigh(struct olsr *node, struct link *link, struct train_result result)
{
    struct link_probe *probe = &link->probe;
    struct train_result held = probe->result;
    uint64_t gap_kbps = MAX(result.kbps, held.kbps) - MIN(result.kbps, held.kbps);
    bool beyond_doubt = result.clear && (held.rating < RATING_LIMITED ||
                                         MIN(result.kbps, held.kbps) < NOISELESS_KBPS);

    if (probe->candidate.rating) {
        result = median(held, probe->candidate, result);
    } else if (held.kbps && 100 * gap_kbps <= (uint64_t)held.kbps * SURPRISE_PERCENT) {
        if (held.rating == RATING_LIMITED)
            result.kbps = (uint32_t)((UINT64_C(3) * held.kbps + result.kbps) / 4);
    } else if (!beyond_doubt) {
        if (held.rating < RATING_LIMITED && result.kbps)
            adopt(node, link, (struct train_result){RATING_PROVISIONAL, result.kbps, false});
        probe->candidate = result;
        return false;
    }
    adopt(node, link, result);
    return true;
}

static void conclude(struct olsr *node, struct link *link, struct train_result result)
{
    struct link_probe *probe = &link->probe;
    uint32_t before_kbps = probe->result.rating == RATING_LIMITED ? probe->result.kbps : UINT32_MAX;

    if (!weigh(node, link, result)) {
        rest(node, link,
             MAX(result.kbps ? cost_ms(link, probe->length, result.kbps) : 0, FOLLOW_UP_MS));
        return;
    }

    time_ms pause_ms = cost_ms(link, probe->spent, probe->kbps);

    /* A train that was far too long for a link that has narrowed must not blind us for minutes. */
    if (probe->kbps < before_kbps / 4 * 3)
        pause_ms = MIN(pause_ms, LONG_PERIOD_MS);
    probe->spent = 0;
    if (probe->result.rating == RATING_GUESS) {
        probe->length = FIRST_LENGTH;
        pause_ms = MAX_ASK_GAP_MS;
    } else if (probe->result.rating == RATING_UNLIMITED) {
        probe->length = RECHECK_LENGTH;
        pause_ms = LONG_PERIOD_MS;
    } else {
        pause_ms = MAX(MAX(pause_ms, cost_ms(link, probe->length, probe->kbps)), PERIOD_MS);
    }
    rest(node, link, pause_ms);
}

/* The train was too short to tell. */
static void climb(struct olsr *node, struct link *link, uint32_t kbps)
{
    struct link_probe *probe = &link->probe;

    /* Most ports lead to no limit. This spares them a guess, and the mesh the TCs that end it. */
    bool first = probe->result.rating == RATING_UNTRIED &&
                 link->iface->medium.sample.capacity_origin == CAPACITY_PORT;

    if (first)
        adopt(node, link, (struct train_result){.rating = RATING_PROVISIONAL, .kbps = kbps});
    probe->length = (uint8_t)MIN(probe->length * 8 / 3, MAX_LENGTH);
    rest(node, link, first ? FIRST_CLIMB_MS : CLIMB_MS);
}

/* A policer, a full queue or too large an MTU. A limit that is known stands. */
static void note_loss(struct olsr *node, struct link *link, const struct wire_probe *report)
{
    if (link->probe.result.rating == RATING_LIMITED) {
        conclude(node, link, link->probe.result);
        return;
    }
    if (!report->received && link->probe.candidate.rating)
        warn_user(node, WARNING_LINK,
                  "the link to %s on %s passes small packets but not full-sized ones; lower the "
                  "interface's MTU",
                  addr_text(&link->remote).text, link->iface->info.name);
    conclude(node, link, (struct train_result){.rating = RATING_GUESS});
}

static void take_report(struct olsr *node, struct link *link, const struct wire_probe *report)
{
    struct link_probe *probe = &link->probe;
    uint32_t kbps =
        report->queued < MIN_QUEUED ? UINT32_MAX : kbps_of(link, report->queued, report->span_us);
    bool lost = report->received < (probe->length + 2) / 3;
    bool limited = kbps < MIN(ceiling_kbps(link), FASTEST_KBPS) / 4 * 3 &&
                   (report->span_us >= FIRM_SPAN_US || report->queued >= MANY_QUEUED || lost);
    bool even = report->wait_us / 2 <= report->span_us / MAX(report->queued, 1U);

    /* One long gap may be a stall, or a radio's aggregate. It must be a small part of the tail. */
    uint64_t uneven_us = even ? 0 : (uint64_t)report->wait_us * GAPS_PER_SPAN;
    bool firm = limited && report->span_us >= MAX(uneven_us, FIRM_SPAN_US);
    bool as_before =
        probe->result.rating == RATING_UNLIMITED && !limited && !probe->candidate.rating;

    if (!limited && lost) {
        note_loss(node, link, report);
    } else if (firm || as_before || lost || probe->length == MAX_LENGTH) {
        /* Next time: what passes at once, and then enough to time the queue. */
        uint64_t span_ms = MAX(uneven_us * 3 / 2, TARGET_SPAN_US) / 1000;
        uint64_t length = (uint64_t)MAX(report->received - report->queued, 0) +
                          MAX(kbps * span_ms / filler_bits(link), MIN_QUEUED + 1);

        probe->length = (uint8_t)MIN(length, MAX_LENGTH);
        conclude(node, link,
                 (struct train_result){limited ? RATING_LIMITED : RATING_UNLIMITED,
                                       limited ? kbps : unlimited_kbps(link), firm && even});
    } else {
        climb(node, link, limited ? kbps : unlimited_kbps(link));
    }
}

void probe_receive(struct olsr *node, struct link *link, const struct wire_message *message)
{
    const struct wire_probe *in = &message->probe;
    struct link_probe *probe = &link->probe;

    if (in->role == ROLE_FILLER && node->host.arrival_us) {
        time_filler(&probe->meter, in, (uint32_t)node->host.arrival_us(node->host.context));
    } else if (in->role == ROLE_QUERY) {
        answer(node, link, in->train);

        /* It has been upgraded, or is no longer metered. */
        if (probe->phase == PHASE_OPENING && probe->asks > MAX_ASKS && !probe->spent &&
            node->profile->native)
            rest(node, link, FOLLOW_UP_MS);
    } else if (in->train != probe->train || !probe->phase || !may_probe(node, link)) {
        return;
    } else if (in->role == ROLE_REFUSAL) {
        give_up(node, link);
        probe->phase = PHASE_OPENING;
        probe->asks = 2 * MAX_ASKS;
        probe->at = node->now + MAX_ASK_GAP_MS;
    } else if (in->role == ROLE_REPORT && probe->phase == PHASE_OPENING) {
        probe->phase = PHASE_READY;
        probe->at = node->now;
        timer_arm(node, TIMER_PROBE, probe->at);
    } else if (in->role == ROLE_REPORT && probe->phase == PHASE_CLOSING) {
        take_report(node, link, in);
    }
}

/* An idle port that showed no limit is left in peace: one train is the bytes of an hour at rest. */
static bool is_dormant(const struct olsr *node, const struct link *link)
{
    const struct link_probe *probe = &link->probe;

    return probe->result.rating == RATING_UNLIMITED && !probe->phase && !probe->candidate.rating &&
           probe->length == RECHECK_LENGTH && !probe->full &&
           link->iface->medium.sample.capacity_origin == CAPACITY_PORT &&
           link->iface->liveness.traffic_until <= node->now;
}

static time_ms deadline(const struct olsr *node, const struct link *link)
{
    if (!may_probe(node, link) || is_dormant(node, link))
        return TIME_NEVER;
    return link->probe.phase
               ? link->probe.at
               : MAX(link->probe.at, rate_next(&link->iface->probe.rate, TRAIN_GAP_MS, 1));
}

static void take_turn(struct olsr *node, struct link *link)
{
    struct link_probe *probe = &link->probe;

    if (probe->phase == PHASE_READY) {
        send_train(node, link);
    } else if (probe->phase == PHASE_RESTING) {
        rate_spend(&link->iface->probe.rate, TRAIN_GAP_MS, node->now);
        begin_phase(node, probe, PHASE_OPENING);
    } else if (probe->asks == MAX_ASKS) {
        give_up(node, link);
        probe->phase = PHASE_OPENING;
    }
    ask(node, link);
}

void probe_run(struct olsr *node)
{
    FOR_EACH_LINK (link, node) {
        if (deadline(node, link) <= node->now)
            take_turn(node, link);
        timer_arm(node, TIMER_PROBE, deadline(node, link));
    }
}

void probe_note_link(struct olsr *node, struct link *link)
{
    struct link_probe *probe = &link->probe;

    /* One that flaps keeps its figure, and its budget. */
    if (!capacity_is_measured(link)) {
        probe->phase = PHASE_RESTING;
        probe->length = FIRST_LENGTH;
        probe->at = node->now + (probe->spent ? PERIOD_MS : 0);
    }
    capacity_refresh(node);
    timer_arm(node, TIMER_PROBE, deadline(node, link));
}

void probe_note_sample(struct olsr *node, struct iface *iface)
{
    FOR_EACH_LINK (link, node)
        if (link->iface == iface && iface->info.settings.metered && capacity_is_measured(link))
            give_up(node, link);
    capacity_refresh(node);
    FOR_EACH_LINK (link, node)
        if (link->iface == iface)
            timer_arm(node, TIMER_PROBE, deadline(node, link));
}

void probe_forget(struct link *link)
{
    ARRAY_FREE(link->probe.meter.gaps_us);
}
