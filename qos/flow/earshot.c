#include "earshot.h"

#include <math.h>

/*
 * 802.11 defers to frames from -82 dBm. Signals are taken to fade by 35 dB a decade, as among
 * houses, and to do harm down to 6 dB less, which is at half as far again.
 */
#define HEARD_DBM       (-82)
#define DISTANCE_PER_DB 1.068
#define REACH           1.45

/* Two radios are often nearer than by way of a third. This fits the odds in random layouts. */
#define REACH_BLUR 0.17

/* Without signal strengths, the chance of being in reach grows so with each neighbour in common. */
static const double near_steps[] = {0.45, 0.3, 0.25};

/* The signal-to-noise ratio that the top rates need. */
#define TOP_RATE_DB 21

/*
 * The share of a link's frames that a hidden sender spoils grows evenly with the signal that the
 * link lacks. Fitted in ns-3, for a sender that the receiver hears and for one that is only near.
 */
struct weakness {
    double margin_db, spread_db, least, most;
};

static const struct weakness to_heard = {3.5, 8, 0.42, 1}, to_near = {2.2, 12.5, 0.02, 0.7};

/* Radios that hear at least this share of the most that any hears are taken to hear one source. */
#define SAME_SOURCE 0.5

/* One frame that took three retries, among the ten that a figure rests on, makes it certain. */
#define RETRY_EVIDENCE 3.5

/*
 * The odds that a radio is in reach of a network that it does not hear. They grow with its nearness
 * to radios that do. Each weak link to it multiplies them, by what its frames have shown.
 */
#define FAR_ODDS           0.3
#define CERTAIN_ODDS       1e6
#define NEARNESS_WEIGHT    0.53
#define WEAK_DBM           (-68)
#define MANY_RETRIES       250 /* permille of attempts */
#define SOME_RETRIES       50
#define MANY_RETRIES_ODDS  5.0
#define SOME_RETRIES_ODDS  2.5
#define NO_RETRIES_ODDS    0.67
#define CLEAN_TRAFFIC_ODDS 0.1

/* A sender that hears a busy network still picks the same slot so often. */
#define SLOT_COLLISIONS 0.25

#define FOR_EACH_HEARD(item, map, vertex)                                                          \
    for (const struct pair *(item) = (map)->heard.items + (map)->vertices[vertex].first_heard;     \
         (item) < (map)->heard.items + (map)->vertices[(vertex) + 1].first_heard; (item)++)

/* Senders of the mesh */

static const struct pair *find_heard(const struct earshot *map, uint32_t a, uint32_t b)
{
    uint32_t low = map->vertices[a].first_heard, high = map->vertices[a + 1].first_heard;

    while (low < high) {
        const struct pair *middle = &map->heard.items[(low + high) / 2];

        if (middle->second == b)
            return middle;
        if (middle->second < b)
            low = (low + high) / 2 + 1;
        else
            high = (low + high) / 2;
    }
    return NULL;
}

bool earshot_hears(const struct earshot *map, uint32_t a, uint32_t b)
{
    return a == b || find_heard(map, a, b);
}

static uint32_t heard_count(const struct earshot *map, uint32_t vertex)
{
    return map->vertices[vertex + 1].first_heard - map->vertices[vertex].first_heard;
}

/* In units of the distance at which a radio is just heard, or 0 if the signal is unknown. */
static float distance_of(const struct qos_link *link)
{
    double distance = link->signal_dbm ? 1 : 0;

    for (int dbm = HEARD_DBM; dbm < link->signal_dbm; dbm++)
        distance /= DISTANCE_PER_DB;
    for (int dbm = HEARD_DBM; dbm > link->signal_dbm; dbm--)
        distance *= DISTANCE_PER_DB;
    return (float)distance;
}

/* The chance that a radio is within reach of one that lies at most this far from it. */
static double chance_within(double distance)
{
    double beyond = MAX(distance - REACH, 0) / REACH_BLUR;

    return 1 / (1 + beyond + beyond * beyond);
}

/* The chance that two radios which do not hear each other are near enough to interfere. */
static double nearness(const struct earshot *map, uint32_t a, uint32_t b)
{
    uint32_t few = heard_count(map, a) < heard_count(map, b) ? a : b, many = a ^ b ^ few;
    double by_count = 0, by_signal = 0;
    size_t common = 0;

    FOR_EACH_HEARD (one, map, few) {
        const struct pair *other = find_heard(map, many, one->second);

        if (other && one->distance > 0 && other->distance > 0)
            by_signal = MAX(by_signal, chance_within(one->distance + other->distance));
        else if (other && common < ARRAY_SIZE(near_steps))
            by_count += near_steps[common++];
    }
    return MAX(by_count, by_signal);
}

/*
 * How much a link has to fear from a sender that its own sender cannot hear. One that the receiver
 * cannot hear either is weak, and spoils only frames that have little margin for their rate.
 */
static double vulnerability(const struct qos_link *link, bool heard)
{
    /* This curve runs through what 6, 26, 39 and 65 Mbit/s need. */
    double needed_db =
        heard ? TOP_RATE_DB : MIN(2.9 * sqrt(link->rate_kbps / 1000.0) - 2.5, TOP_RATE_DB);
    const struct weakness *fit = heard ? &to_heard : &to_near;
    double lacking_db = needed_db + fit->margin_db - (link->signal_dbm - HEARD_DBM);

    return link->signal_dbm ? fit->most * MIN(MAX(lacking_db / fit->spread_db, fit->least), 1) : 1;
}

double earshot_threat(const struct earshot *map, const struct qos_link *link, uint32_t sender)
{
    return earshot_hears(map, link->to, sender)
               ? vulnerability(link, true)
               : vulnerability(link, false) * nearness(map, link->to, sender);
}

/* Other networks */

static double busy_at(const struct earshot *map, uint32_t vertex, uint32_t channel_mhz)
{
    FOR_EACH_LEAVING (position, map, vertex) {
        const struct qos_link *link = link_at(map, position);

        if (link->rate_kbps && link->channel_mhz == channel_mhz)
            return link->busy_permille / (double)PERMILLE;
    }
    return 0;
}

/* The most that a radio or one of its neighbours hears. */
static double loudest_around(const struct earshot *map, uint32_t vertex, uint32_t channel_mhz)
{
    double loudest = busy_at(map, vertex, channel_mhz);

    FOR_EACH_HEARD (other, map, vertex) {
        double busy = busy_at(map, other->second, channel_mhz);

        loudest = MAX(loudest, busy);
    }
    return loudest;
}

static bool has_drawn_retries(const struct earshot *map, uint32_t vertex, uint32_t channel_mhz)
{
    FOR_EACH_HEARD (other, map, vertex) {
        FOR_EACH_LEAVING (position, map, other->second) {
            const struct qos_link *link = link_at(map, position);

            if (link->to == vertex && link->channel_mhz == channel_mhz && link->retry_permille)
                return true;
        }
    }
    return false;
}

static double odds_from(const struct qos_link *link)
{
    if (link->signal_dbm >= WEAK_DBM)
        return 1;
    if (link->retry_permille > SOME_RETRIES)
        return link->retry_permille > MANY_RETRIES ? MANY_RETRIES_ODDS : SOME_RETRIES_ODDS;
    return link->tried ? CLEAN_TRAFFIC_ODDS : NO_RETRIES_ODDS;
}

/* The chance that a network reaches a radio, though only others hear it as `audible` or more. */
static double chance_in_reach(const struct earshot *map, uint32_t vertex, uint32_t channel_mhz,
                              double audible)
{
    double near = 0, odds = FAR_ODDS;

    FOR_EACH_HEARD (other, map, vertex) {
        if (busy_at(map, other->second, channel_mhz) >= audible) {
            near += (1 - near) *
                    (other->distance > 0 ? chance_within(1 + other->distance) : near_steps[0]);
            continue;
        }
        FOR_EACH_LEAVING (position, map, other->second) {
            const struct qos_link *link = link_at(map, position);

            if (link->to == vertex && link->channel_mhz == channel_mhz)
                odds = MIN(odds * odds_from(link), CERTAIN_ODDS);
        }
    }
    odds *= fourth(fourth(1 + NEARNESS_WEIGHT * near));
    return odds / (1 + odds);
}

/* Other traffic that reaches a link's receiver and not its sender. */
struct exposure earshot_exposure(const struct earshot *map, const struct qos_link *link)
{
    uint32_t channel_mhz = link->channel_mhz;
    double loudest = loudest_around(map, link->to, channel_mhz);

    if (loudest <= 0 && has_drawn_retries(map, link->to, channel_mhz)) {
        FOR_EACH_HEARD (other, map, link->to) {
            double busy = loudest_around(map, other->second, channel_mhz);

            loudest = MAX(loudest, busy);
        }
    }

    double audible = SAME_SOURCE * loudest;

    if (link->busy_permille >= audible * PERMILLE)
        return (struct exposure){
            MIN(RETRY_EVIDENCE * MAX(link->retry_permille / (double)PERMILLE - SLOT_COLLISIONS, 0),
                1),
            loudest};
    if (busy_at(map, link->to, channel_mhz) >= audible)
        return (struct exposure){vulnerability(link, true), loudest};
    return (struct exposure){
        chance_in_reach(map, link->to, channel_mhz, audible) * vulnerability(link, false), loudest};
}

/* Building */

static int compare_pairs(const void *left, const void *right)
{
    const struct pair *a = left, *b = right;

    return a->first != b->first ? COMPARE(a->first, b->first) : COMPARE(a->second, b->second);
}

static bool list_links(struct earshot *map)
{
    const struct qos_airspace *space = map->space;

    if (!ARRAY_RESERVE(map->by_sender, space->links.count) ||
        !ARRAY_RESERVE(map->heard, 2 * space->links.count + 1))
        return false;
    FOR_EACH (link, space->links) {
        struct vertex *from = &map->vertices[link->from], *to = &map->vertices[link->to];

        map->by_sender.items[map->by_sender.count++] =
            (struct pair){link->from, (uint32_t)(link - space->links.items), 0};
        if (link->sharing == SHARING_RADIO) {
            map->heard.items[map->heard.count++] =
                (struct pair){link->from, link->to, distance_of(link)};
            map->heard.items[map->heard.count++] =
                (struct pair){link->to, link->from, distance_of(link)};
        } else if (link->sharing == SHARING_PORT) {
            from->port_kbps = MAX(from->port_kbps, link->weight.width_kbps);
            to->port_kbps = MAX(to->port_kbps, link->weight.width_kbps);
        }
    }
    ARRAY_SORT(map->by_sender, compare_pairs);
    ARRAY_SORT(map->heard, compare_pairs);
    return true;
}

static void index_lists(struct earshot *map)
{
    struct vertex *vertices = map->vertices;
    size_t kept = 0;

    FOR_EACH (pair, map->heard)
        if (!kept || compare_pairs(pair, &map->heard.items[kept - 1]) != 0)
            map->heard.items[kept++] = *pair;
    map->heard.count = kept;

    FOR_EACH (pair, map->by_sender)
        vertices[pair->first + 1].first_link++;
    FOR_EACH (pair, map->heard)
        vertices[pair->first + 1].first_heard++;
    for (uint32_t i = 0; i < map->space->vertex_count; i++) {
        vertices[i + 1].first_link += vertices[i].first_link;
        vertices[i + 1].first_heard += vertices[i].first_heard;
    }
}

bool earshot_build(struct earshot *map, const struct qos_airspace *space)
{
    *map = (struct earshot){
        space, .vertices = scratch_alloc(space->vertex_count + 1, sizeof(*map->vertices))};
    if (!map->vertices || !list_links(map))
        return false;
    index_lists(map);
    return true;
}

void earshot_free(struct earshot *map)
{
    free(map->vertices);
    ARRAY_FREE(map->by_sender);
    ARRAY_FREE(map->heard);
}
