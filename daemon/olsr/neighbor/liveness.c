/*
 * Asks a neighbour whether it still hears us, and decides when silence means a break. That takes
 * both enough queries, against chance loss, and enough time, against queues and bursts of
 * collisions. Each follows what the link has shown so far. docs/links.md has the figures.
 */
#include "daemon/olsr/node.h"

/* From the last sign of life to the next query, on a link that real-time packets depend on. */
#define WIRE_PAUSE_MS   50  /* with the patience below, it leaves 90 ms of 250 for the repair */
#define SLOW_PAUSE_MS   300 /* on a radio that counts no failures, and the most on a slow wire */
#define YIELD_MS        5
#define TIMING_PAUSE_MS 200            /* the shaper's step */
#define PAUSE_BITS      (76 * 8 * 400) /* a query takes 1/400 of a wire at most */

/* What a neighbour sends does not show that it hears us, so it puts off a query only so long. */
#define MAX_UNANSWERED_MS 2000

#define AUDIT_GAP_MS 15000

/*
 * Where a radio link seldom loses a HELLO, one that is overdue may mean that the neighbour has
 * moved away. Were the link left to expire, the repair of another break could pick it.
 */
#define OVERDUE_MS 50

/* How long silence must last, and for how many queries. */
struct patience {
    uint32_t least_ms;
    uint32_t busy_ms; /* more on a full channel; it goes with the square of the load */
    uint32_t min_tries, max_tries;
};

/* Sixteen queries get through a sudden loss of 30 % each way in all but 1 of 50,000 rounds. */
static const struct patience on_wire = {110, 0, 16, 64};

/* A hidden sender that has just begun takes most frames, and no HELLO has told of it yet. */
static const struct patience on_radio = {700, 3000, 8, 12};

/* In ns-3's moving meshes, a neighbour in range answers within 20 ms 97 times in 100. */
static const struct patience among_moving = {36, 800, 3, 3};

#define AUDIT_PATIENCE_MS    1000
#define MAX_PATIENCE_MS      3000
#define BURST_BITS           (65536 * 8) /* a query may wait behind one TCP window */
#define LONGEST_HALF_LIFE_MS 30000

/* The odds against a false alarm by chance loss. A call on a wire has 72,000 rounds an hour. */
#define FALSE_ALARM_ODDS 100000000

/* One query in so many goes by broadcast, to tell dead unicast from a dead link. */
#define BROADCAST_EVERY 4

#define EXPIRY_TRIES 12 /* in the last quarter of a link's validity */

/* Below this LQ x NLQ, they would all fail more than once in 500 times. */
#define LOSSY_EXCHANGE_PERMILLE 400
#define MAX_HOLD_FACTOR         5

/* The HELLOs of a handshake often make a greeting needless, so it waits for them. */
#define GREETING_DELAY_MS  60
#define GREETING_IN_USE_MS 1000 /* for a link that was taken on trust */
#define GREETING_GAP_MS    20
#define GREETING_MISSES    3
#define GREETING_MAX_TRIES 12

#define ANSWER_GAP_MS 4
#define ANSWER_BURST  20

static bool is_radio(const struct link *link)
{
    return link->iface->medium.sample.scope != SCOPE_LINE;
}

static bool is_by_unicast(enum round round)
{
    return round >= ROUND_AUDIT;
}

/* On a radio, any packet shows that the neighbour is in range, and our queries merely collide. */
static time_ms heard_at(const struct link *link)
{
    return MAX(link->liveness.heard_at, is_radio(link) ? link->loss.heard_at : 0);
}

/* The share of broadcast queries that get an answer. */
static uint32_t exchange_permille(const struct link *link)
{
    return (uint32_t)loss_quality(link) * link->reported_lq * PERMILLE / (LQ_PERFECT * LQ_PERFECT);
}

/* How long so many bits take on the link. */
static uint32_t sending_ms(const struct olsr *node, const struct link *link, uint32_t bits)
{
    uint32_t kbps = link_goodput_kbps(link, FRAME_LARGE);

    return bits / MAX(kbps ? kbps : node->settings.default_bandwidth_kbps, 1);
}

/* When to ask */

struct plan {
    enum round round;
    time_ms at;
};

static void propose(struct plan *plan, enum round round, time_ms at)
{
    if (at < plan->at)
        *plan = (struct plan){round, at};
}

static void plan_watch(const struct olsr *node, const struct link *link, struct plan *plan)
{
    const struct liveness *liveness = &link->liveness;
    uint32_t pause_ms = MIN(MAX(sending_ms(node, link, PAUSE_BITS), WIRE_PAUSE_MS), SLOW_PAUSE_MS);
    time_ms at = MIN(heard_at(link), liveness->answered_at + MAX_UNANSWERED_MS) +
                 (is_radio(link) ? SLOW_PAUSE_MS : pause_ms);

    /* One end asks a little later, so that one exchange serves both. */
    if (addr_compare(&link->iface->info.addr, &link->remote) > 0)
        at += YIELD_MS;
    if (liveness->watch_until > MAX(at, node->now) && !liveness->sent_frames)
        propose(plan, ROUND_WATCH, at);
    at = liveness->answered_at + TIMING_PAUSE_MS;
    if (liveness->timing_until > MAX(at, node->now))
        propose(plan, ROUND_WATCH, at);
    if (iface_listens(link->iface) && loss_quality(link) >= CLEAN_LQ)
        propose(plan, ROUND_WATCH, heard_at(link) + link->interval_ms + OVERDUE_MS);
    at = MAX(liveness->answered_at, liveness->began_at) + AUDIT_GAP_MS;
    if (link->iface->liveness.traffic_until > MAX(at, node->now) && !liveness->sent_frames)
        propose(plan, ROUND_AUDIT, at);
}

/* The next round, while there is none. */
static struct plan plan_round(const struct olsr *node, const struct link *link)
{
    const struct liveness *liveness = &link->liveness;
    bool symmetric = link->status == LINK_SYMMETRIC;
    bool fresh_hello =
        link->lists_us && link->status != LINK_LOST && link->hello_at > liveness->began_at;
    struct plan plan = {ROUND_NONE, TIME_NEVER};

    if (fresh_hello && liveness->verdict != REACHABLE)
        propose(&plan, ROUND_AUDIT, link->hello_at);
    if (fresh_hello && loss_is_undecided(link))
        propose(&plan, ROUND_GREETING,
                link->hello_at +
                    (link->loss.proof == PROOF_TRUSTED ? GREETING_IN_USE_MS : GREETING_DELAY_MS));
    if (symmetric)
        propose(&plan, ROUND_EXPIRY, link->symmetric_until - link->validity_ms / 4);
    if (symmetric && liveness->verdict == REACHABLE)
        plan_watch(node, link, &plan);
    return plan;
}

time_ms liveness_deadline(const struct olsr *node, const struct link *link)
{
    if (!is_adaptive(node))
        return TIME_NEVER;
    return link->liveness.round ? link->liveness.ask_at : plan_round(node, link).at;
}

static void begin_round(struct olsr *node, struct link *link, enum round round)
{
    struct liveness *liveness = &link->liveness;

    liveness->round = round;
    liveness->began_at = liveness->silent_since = liveness->ask_at = node->now;
    liveness->tries = liveness->silent_tries = 0;
    liveness->broadcast_answered = false;
}

void liveness_suspect(struct olsr *node, struct link *link)
{
    if (link->liveness.round == ROUND_WATCH || link->liveness.verdict != REACHABLE)
        return;
    begin_round(node, link, ROUND_WATCH);
    timer_arm(node, TIMER_LINKS, node->now);
}

/* How long to go on */

static const struct patience *patience_for(const struct olsr *node, const struct link *link)
{
    if (!is_radio(link))
        return &on_wire;
    return link->iface->liveness.movement.until > node->now &&
                   link->liveness.round != ROUND_AUDIT && loss_quality(link) > LQ_PERFECT / 2
               ? &among_moving
               : &on_radio;
}

static uint32_t tries_needed(const struct olsr *node, const struct link *link)
{
    const struct patience *patience = patience_for(node, link);
    uint64_t miss = MAX(link->liveness.miss_permille, PERMILLE - exchange_permille(link));
    uint32_t tries = 0;

    for (uint64_t risk = FALSE_ALARM_ODDS; risk && tries < patience->max_tries; tries++)
        risk = risk * miss / PERMILLE;
    return MAX(tries, patience->min_tries);
}

static uint32_t longest_wait_ms(const struct olsr *node, const struct liveness *liveness)
{
    return liveness->longest_ms >>
           MIN((node->now - liveness->longest_at) / LONGEST_HALF_LIFE_MS, 31);
}

/* Senders that only the far end hears collide with us, and those that we hear keep us waiting. */
static uint32_t busy_permille(const struct link *link)
{
    uint32_t theirs = link->airtime.present ? link->airtime.idle_permille : PERMILLE;

    return PERMILLE - MIN(theirs, link->iface->medium.airtime.idle_permille);
}

static uint32_t patience_ms(const struct olsr *node, const struct link *link)
{
    const struct patience *patience = patience_for(node, link);
    uint32_t busy = busy_permille(link);
    uint32_t ms = patience->least_ms + busy * busy / PERMILLE * patience->busy_ms / PERMILLE;

    if (!is_radio(link))
        ms = MAX(ms, sending_ms(node, link, BURST_BITS));
    if (link->liveness.round == ROUND_AUDIT)
        ms = MAX(ms, AUDIT_PATIENCE_MS);
    return MIN(MAX(ms + 4 * delay_us(link) / 1000, 2 * longest_wait_ms(node, &link->liveness)),
               MAX_PATIENCE_MS);
}

static void give_verdict(struct olsr *node, struct link *link, enum reachability verdict)
{
    bool changed = verdict != link->liveness.verdict;

    link->liveness.round = ROUND_NONE;
    link->liveness.verdict = verdict;
    if (verdict == REACHABLE_BY_BROADCAST)
        warn_user(
            node, WARNING_LINK,
            "the link to %s on %s passes broadcasts but no unicast, so routes avoid it; check "
            "the driver, bridges, and that firewalls let UDP port %d through",
            addr_text(&link->remote).text, link->iface->info.name, OLSR_PORT);
    if (changed && verdict == UNREACHABLE)
        link_break(node, link);
    else if (changed)
        link_reconsider(node, link);
}

/* These return the time until the next query, or 0 if the round is over. */

static uint32_t step_by_unicast(struct olsr *node, struct link *link)
{
    struct liveness *liveness = &link->liveness;
    uint32_t needed = tries_needed(node, link), patience = patience_ms(node, link);
    uint32_t age_ms = (uint32_t)(node->now - liveness->began_at);
    bool lengthy = liveness->tries >= needed && age_ms >= MAX_PATIENCE_MS;
    bool silent =
        liveness->silent_tries >= needed && node->now >= liveness->silent_since + patience;

    if (liveness->verdict == REACHABLE_BY_BROADCAST ? liveness->tries > 0
                                                    : lengthy && liveness->broadcast_answered) {
        give_verdict(node, link, REACHABLE_BY_BROADCAST);
        return 0;
    }
    if (silent || (lengthy && age_ms >= 2 * MAX_PATIENCE_MS)) {
        give_verdict(node, link, liveness->round == ROUND_AUDIT ? liveness->verdict : UNREACHABLE);
        return 0;
    }

    /* The first query has time to be answered. A round that drags on asks less and less often. */
    uint32_t gap_ms = MAX(MAX(patience / needed, age_ms / 16), ANSWER_GAP_MS + 1);

    return liveness->tries ? gap_ms : gap_ms + 4 * delay_us(link) / 1000;
}

/* Whether the far end is also a neighbour over another link, or a neighbour's neighbour. */
static bool has_detour(const struct olsr *node, const struct link *link)
{
    FOR_EACH_LINK (other, node)
        if (other != link && other->status == LINK_SYMMETRIC &&
            (other->neighbor == link->neighbor || tuples_have_link(&other->two_hop, &link->remote)))
            return true;
    return false;
}

static uint32_t step_greeting(struct olsr *node, struct link *link)
{
    const struct liveness *liveness = &link->liveness;

    if (liveness->silent_tries >= GREETING_MISSES) {
        if (link->loss.proof == PROOF_TRUSTED && has_detour(node, link)) {
            loss_doubt(link);
            link_reconsider(node, link);
        }
        return 0;
    }
    return loss_is_undecided(link) && liveness->tries < GREETING_MAX_TRIES ? GREETING_GAP_MS : 0;
}

static uint32_t step(struct olsr *node, struct link *link)
{
    switch (link->liveness.round) {
    case ROUND_GREETING:
        return step_greeting(node, link);
    case ROUND_EXPIRY:
        return link->status == LINK_SYMMETRIC ? MAX(link->validity_ms / 4 / EXPIRY_TRIES, 10) : 0;
    default:
        return link->status != LINK_LOST ? step_by_unicast(node, link) : 0;
    }
}

/* Moves the link's round on. Returns how to ask now, or CHECK_UNSAID for not at all. */
static enum check_path take_turn(struct olsr *node, struct link *link)
{
    struct liveness *liveness = &link->liveness;

    if (liveness_deadline(node, link) > node->now)
        return CHECK_UNSAID;
    if (!liveness->round)
        begin_round(node, link, plan_round(node, link).round);
    if (heard_at(link) > liveness->silent_since) {
        liveness->silent_since = heard_at(link);
        liveness->silent_tries = 0;
    }

    uint32_t gap_ms = step(node, link);

    if (!gap_ms) {
        liveness->round = ROUND_NONE;
        return CHECK_UNSAID;
    }
    liveness->ask_at = node->now + gap_ms;
    liveness->tries++;
    liveness->silent_tries++;

    /* A radio's retries get a query past collisions that take every broadcast. */
    bool exception = liveness->tries % BROADCAST_EVERY == 0;
    bool unicast = is_by_unicast(liveness->round)
                       ? !exception
                       : exception && liveness->round == ROUND_EXPIRY && liveness->sent_frames;

    return liveness->asked_by = unicast ? CHECK_UNICAST : CHECK_BROADCAST;
}

/* Messages */

static struct wire_message *begin_check(struct olsr *node, enum check_path path, bool query)
{
    struct wire_message *message = output_begin(node, MESSAGE_CHECK, 1, 0);

    message->stamp = delay_stamp(node);
    message->check_path = path;
    message->query = query;
    return message;
}

static bool list_link(struct olsr *node, struct wire_message *message, const struct link *link)
{
    struct wire_entry entry = {.addr = link->remote, .echo = delay_echo(node, link)};
    bool listed = ARRAY_PUSH(message->entries, entry);

    if (!listed)
        warn_refused(node, "to probe a link");
    return listed;
}

static void send_check(struct olsr *node, const struct link *link, enum check_path path, bool query)
{
    if (!list_link(node, begin_check(node, path, query), link))
        return;
    if (path == CHECK_UNICAST) {
        output_send_to(node, link, false);
    } else {
        output_send(node, link->iface);
        output_flush(node, link->iface);
    }
}

void liveness_run(struct olsr *node, struct iface *iface)
{
    FOR_EACH_LINK (link, node) {
        enum check_path path = link->iface == iface ? take_turn(node, link) : CHECK_UNSAID;

        if (path)
            send_check(node, link, path, true);
    }
}

/* The queries before expiry often fail on a very lossy link, so it is given longer. */
static uint32_t hold_ms(const struct olsr *node, const struct link *link)
{
    uint64_t exchange = MAX(exchange_permille(link), LOSSY_EXCHANGE_PERMILLE / MAX_HOLD_FACTOR);

    if (!is_adaptive(node) || link->status != LINK_SYMMETRIC || exchange >= LOSSY_EXCHANGE_PERMILLE)
        return link->validity_ms;
    return (uint32_t)((uint64_t)link->validity_ms * LOSSY_EXCHANGE_PERMILLE / exchange);
}

void liveness_confirm(struct olsr *node, struct link *link)
{
    link->symmetric_until = link->heard_until = node->now + hold_ms(node, link);
    link->liveness.confirmed_at = node->now;
    if (link->liveness.round == ROUND_EXPIRY)
        link->liveness.round = ROUND_NONE;
}

/* An answer soon after the verdict shows a false alarm, which the next round must outlast. */
static void learn(const struct olsr *node, struct liveness *liveness)
{
    time_ms wait_ms = node->now - liveness->silent_since;

    if (wait_ms <= MAX_PATIENCE_MS && wait_ms > longest_wait_ms(node, liveness)) {
        liveness->longest_ms = (uint32_t)wait_ms;
        liveness->longest_at = node->now;
    }
    for (uint32_t i = 1; i < liveness->tries && liveness->round; i++)
        liveness->miss_permille += (PERMILLE - liveness->miss_permille) / 32;
    liveness->miss_permille -= (liveness->miss_permille + 31) / 32;
}

static void take_answer(struct olsr *node, struct link *link, enum check_path path)
{
    struct liveness *liveness = &link->liveness;

    if (path == CHECK_UNICAST) {
        if (liveness->round == ROUND_WATCH || (!liveness->round && liveness->verdict))
            learn(node, liveness);
        liveness->answered_at = node->now;
    }
    if (!link->lists_us)
        return;
    liveness_confirm(node, link);
    liveness->broadcast_answered |= path == CHECK_BROADCAST;
    if (path == CHECK_UNICAST && liveness->round != ROUND_GREETING)
        give_verdict(node, link, REACHABLE);
    link_review(node, link);
    link_schedule(node, link);
}

void liveness_receive(struct olsr *node, struct link *link, const struct wire_message *message)
{
    struct liveness *liveness = &link->liveness;

    liveness->heard_at = node->now;
    FOR_EACH (entry, message->entries) {
        if (!addr_equal(&entry->addr, &link->iface->info.addr))
            continue;
        delay_note(node, link, message, entry);

        /* An earlier release names no path: it asks by broadcast, and answers any query so. */
        if (!message->query)
            take_answer(node, link, message->check_path ? message->check_path : liveness->asked_by);
        else if (rate_take(&liveness->answers, ANSWER_GAP_MS, ANSWER_BURST, node->now))
            send_check(node, link, message->check_path ? message->check_path : CHECK_BROADCAST,
                       false);
        return;
    }
}
