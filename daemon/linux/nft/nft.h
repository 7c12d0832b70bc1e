/* Writing one nftables table of the inet family, in one transaction. */
#ifndef QOLSR_NFT_H
#define QOLSR_NFT_H

#include <netinet/in.h> /* before the kernel's headers, which then leave its types alone */

#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>

#include "daemon/linux/netlink/netlink.h"

/* A transaction in the making. After a failure, further calls do no harm. */
struct nft_batch {
    const char *table;
    ARRAY(char) bytes;
    struct nftnl_rule *rule; /* the one being written */
    bool failed;
};

/* nft_commit() must follow. It sends the batch, frees it, and returns an errno value. */
void nft_begin(struct nft_batch *batch, const char *table);
int nft_commit(struct nft_batch *batch, struct nl_sock *sock);

/* `type` is NFT_MSG_NEWTABLE, NFT_MSG_DELTABLE, or NFT_MSG_DELRULE for all the table's rules. */
void nft_put_table(struct nft_batch *batch, uint16_t type);

/* These leave a chain or a quota's count as it is if it exists. */
void nft_put_chain(struct nft_batch *batch, const char *name);
void nft_put_hook(struct nft_batch *batch, const char *name, const char *type, uint32_t hook,
                  int32_t priority);
void nft_put_quota(struct nft_batch *batch, const char *name, uint32_t bytes);

/* What a rule can read of a packet. */
enum nft_field {
    FIELD_NONE,
    FIELD_SOURCE,
    FIELD_DESTINATION,
    FIELD_NEXT_HOP,
    FIELD_IN_NAME,
    FIELD_OUT_NAME,
    FIELD_PROTOCOL,
    FIELD_SOURCE_PORT,
    FIELD_DESTINATION_PORT,
};

#define NFT_MAX_KEY_BYTES 48

struct nft_set {
    char name[24];
    enum family family;    /* of the addresses in its key; FAMILY_NONE if there are none */
    enum nft_field key[6]; /* ends with FIELD_NONE */
    bool of_priorities;    /* a map from keys to queueing priorities */

    /* For a set that rules fill; otherwise 0. */
    uint32_t size, timeout_ms;
    bool counted;
};

/* A set that rules fill keeps its elements. Any other is emptied, for nft_put_element(). */
void nft_put_set(struct nft_batch *batch, const struct nft_set *set);
void nft_put_element(struct nft_batch *batch, const struct nft_set *set, const void *key,
                     uint32_t priority);
void nft_delete_set(struct nft_batch *batch, const struct nft_set *set);

/* A rule is a beginning, matches and actions, and one of the two ends. */
void nft_begin_rule(struct nft_batch *batch, const char *chain);
void nft_end_rule(struct nft_batch *batch);

/* `chain` is NULL but for a jump or goto. */
void nft_end_rule_with(struct nft_batch *batch, int verdict, const char *chain);

void nft_match_dscp(struct nft_batch *batch, enum family family, unsigned dscp);
void nft_match_prefix(struct nft_batch *batch, enum nft_field field, const struct prefix *prefix);
void nft_match_protocol(struct nft_batch *batch, uint8_t protocol);
void nft_match_udp_ports(struct nft_batch *batch, enum nft_field field, uint16_t first,
                         uint16_t last);
void nft_match_icmp6(struct nft_batch *batch, uint8_t type);
void nft_match_ttl(struct nft_batch *batch, enum family family, enum nft_cmp_ops test, uint8_t ttl);
void nft_match_meta(struct nft_batch *batch, enum nft_meta_keys key, uint32_t mask, uint32_t value);
void nft_match_no_ipsec(struct nft_batch *batch);
void nft_match_set(struct nft_batch *batch, const struct nft_set *set, bool member);

void nft_update_set(struct nft_batch *batch, const struct nft_set *set);
void nft_remove_from_set(struct nft_batch *batch, const struct nft_set *set);
void nft_charge_quota(struct nft_batch *batch, const char *name);
void nft_set_mark_bits(struct nft_batch *batch, uint32_t mask, uint32_t bits);
void nft_set_priority(struct nft_batch *batch, uint32_t priority);
void nft_set_priority_from(struct nft_batch *batch, const struct nft_set *map);
void nft_set_dscp(struct nft_batch *batch, enum family family, unsigned dscp);

/* Sets "congestion experienced" on packets of this family whose senders can understand it. */
void nft_set_congested(struct nft_batch *batch, enum family family);

/* Makes a packet that connection tracking has found invalid count as untracked. */
void nft_untrack_invalid(struct nft_batch *batch);

#endif
