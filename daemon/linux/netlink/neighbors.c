#include "neighbors.h"

#define HASH_NONFATAL_OOM 1
#include <uthash.h>

#include "qolsr/qos.h"

#define KEY_BYTES (offsetof(struct neighbor_key, addr) + sizeof(struct addr))

#define FIRST_RETRY_MS 4000 /* after the kernel's own round of probes */
#define LAST_RETRY_MS  64000

/* The kernel gives up after three probes, a second apart. */
#define PROBES_PER_ROUND 3
#define ROUND_MS         2500
#define FALSE_ALARM_RISK 0.001

struct neighbor {
    struct neighbor_key key;
    bool has_mac;
    uint8_t mac[MAC_SIZE];
    unsigned failed_rounds;
    time_ms asked_at, heard_at, resolve_at, retry_ms;
    UT_hash_handle hh;
};

static struct neighbor *find(const struct neighbors *neighbors, const struct neighbor_key *key)
{
    struct neighbor *neighbor;

    /* NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): the bytes of an int */
    HASH_FIND(hh, neighbors->table, key, KEY_BYTES, neighbor);
    return neighbor;
}

const uint8_t *neighbors_mac(struct neighbors *neighbors, const struct neighbor_key *key,
                             time_ms now)
{
    struct neighbor *neighbor = find(neighbors, key);

    if (!neighbor) {
        neighbor = malloc(sizeof(*neighbor));
        if (!neighbor)
            return NULL;
        *neighbor = (struct neighbor){.key = *key, .heard_at = now, .retry_ms = FIRST_RETRY_MS};
        HASH_ADD(hh, neighbors->table, key, KEY_BYTES, neighbor);
        if (!neighbor->hh.tbl) {
            free(neighbor);
            return NULL;
        }
    }
    neighbor->asked_at = now;
    neighbors->unresolved |= !neighbor->has_mac && now >= neighbor->resolve_at;
    return neighbor->has_mac ? neighbor->mac : NULL;
}

void neighbors_heard(struct neighbors *neighbors, const struct neighbor_key *key, time_ms now)
{
    struct neighbor *neighbor = find(neighbors, key);

    if (neighbor) {
        neighbor->heard_at = now;
        neighbor->failed_rounds = 0;
    }
}

/* The neighbour that a message is about, if it is of interest, with its address updated. */
static struct neighbor *learn(struct neighbors *neighbors, struct nlmsghdr *message)
{
    const struct ndmsg *header = nlmsg_data(message);
    struct nlattr *attributes[NDA_MAX + 1];

    if (nlmsg_parse(message, sizeof(*header), attributes, NDA_MAX, NULL) < 0)
        return NULL;

    struct neighbor_key key = {header->ndm_ifindex,
                               netlink_addr(attributes[NDA_DST], family_of_af(header->ndm_family))};
    struct neighbor *neighbor = find(neighbors, &key);

    if (neighbor && attributes[NDA_LLADDR] && nla_len(attributes[NDA_LLADDR]) == MAC_SIZE) {
        nla_memcpy(neighbor->mac, attributes[NDA_LLADDR], MAC_SIZE);
        neighbor->has_mac = true;
    }
    return neighbor;
}

bool neighbors_notice(struct neighbors *neighbors, struct nlmsghdr *message, time_ms now,
                      struct neighbor_failure *failure)
{
    const struct ndmsg *header = nlmsg_data(message);
    struct neighbor *neighbor = learn(neighbors, message);

    if (neighbor && header->ndm_state & NUD_REACHABLE)
        neighbors_heard(neighbors, &neighbor->key, now);

    /* `ip neigh flush` also passes entries through this state, but signs the message. */
    if (!neighbor || !(header->ndm_state & NUD_FAILED) || message->nlmsg_pid != 0)
        return false;
    *failure = (struct neighbor_failure){neighbor->key, ++neighbor->failed_rounds,
                                         now - neighbor->heard_at};
    return true;
}

bool neighbor_failure_is_conclusive(const struct neighbor_failure *failure, uint8_t lq, uint8_t nlq)
{
    double unanswered = 1 - (double)lq * nlq / (LQ_PERFECT * LQ_PERFECT);
    double risk = 1;

    for (unsigned i = 0; i < MIN(failure->rounds, 100) * PROBES_PER_ROUND; i++)
        risk *= unanswered;
    return failure->silent_ms >= ROUND_MS && risk < FALSE_ALARM_RISK;
}

static void take_entry(void *context, struct nlmsghdr *message)
{
    learn(context, message);
}

/* Acts on the kernel's table as a packet for that neighbour would. */
static void solicit(struct nl_sock *sock, const struct neighbor_key *key)
{
    struct ndmsg header = {
        .ndm_family = family_to_af(key->addr.family),
        .ndm_ifindex = key->ifindex,
        .ndm_flags = NTF_USE,
    };
    struct nl_msg *message = netlink_message(RTM_NEWNEIGH, NLM_F_CREATE, &header, sizeof(header));

    if (message)
        netlink_put_addr(message, NDA_DST, &key->addr);
    netlink_request(sock, message);
}

void neighbors_resolve(struct neighbors *neighbors, struct nl_sock *sock, time_ms now)
{
    struct ndmsg all = {0};

    if (!neighbors->unresolved)
        return;
    neighbors->unresolved = false;

    /* Soliciting an entry that an administrator has made permanent would undo that. */
    if (netlink_dump(sock, netlink_message(RTM_GETNEIGH, NLM_F_DUMP, &all, sizeof(all)), take_entry,
                     neighbors) != 0)
        return;
    for (struct neighbor *neighbor = neighbors->table; neighbor; neighbor = neighbor->hh.next) {
        if (neighbor->has_mac || now < neighbor->resolve_at)
            continue;
        solicit(sock, &neighbor->key);
        neighbor->resolve_at = now + neighbor->retry_ms;
        neighbor->retry_ms = MIN(2 * neighbor->retry_ms, LAST_RETRY_MS);
    }
}

void neighbors_expire(struct neighbors *neighbors, time_ms before)
{
    struct neighbor *neighbor, *next;

    HASH_ITER (hh, neighbors->table, neighbor, next) {
        if (neighbor->asked_at < before) {
            HASH_DEL(neighbors->table, neighbor); /* NOLINT(clang-analyzer-unix.Malloc): misread */
            free(neighbor);
        }
    }
}

void neighbors_free(struct neighbors *neighbors)
{
    neighbors_expire(neighbors, TIME_NEVER);
}
