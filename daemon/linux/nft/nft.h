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
    int32_t priority; /* of its chains that have a hook */
    char *bytes;
    size_t size;
    struct nftnl_rule *rule; /* the one being written */
    bool failed;
};

/* False if memory is short. Otherwise nft_commit() must follow. */
bool nft_begin(struct nft_batch *batch, const char *table, int32_t priority);

/* Sends the batch, and frees it. Returns an errno value. */
int nft_commit(struct nft_batch *batch, struct nl_sock *sock);

/* `type` is NFT_MSG_NEWTABLE or NFT_MSG_DELTABLE. */
void nft_put_table(struct nft_batch *batch, uint16_t type);

/* `type` is NULL for a chain that is only jumped to. */
void nft_put_chain(struct nft_batch *batch, const char *name, const char *type, uint32_t hook);

/* A quota, or a counter if `quota_bytes` is 0. */
void nft_put_object(struct nft_batch *batch, const char *name, uint32_t quota_bytes);

/* A set of up to `size` addresses, which rules fill. */
void nft_put_set(struct nft_batch *batch, const char *name, enum family family, uint32_t size,
                 uint32_t timeout_ms);

/* A rule is a beginning, matches and actions, and one of the three ends. */
void nft_begin_rule(struct nft_batch *batch, const char *chain);
void nft_end_rule(struct nft_batch *batch);

/* `chain` is NULL but for a jump or goto. */
void nft_end_rule_with(struct nft_batch *batch, int verdict, const char *chain);

/* Charges the packet to a counter or a quota. */
void nft_end_rule_at(struct nft_batch *batch, uint32_t type, const char *object);

void nft_match_dscp(struct nft_batch *batch, enum family family, unsigned dscp);
void nft_match_destination(struct nft_batch *batch, const struct prefix *prefix);
void nft_match_icmp6(struct nft_batch *batch, uint8_t type);
void nft_match_mark(struct nft_batch *batch, uint32_t bits);
void nft_match_priority(struct nft_batch *batch, uint32_t priority);

/* `name` is padded with zeroes to IFNAMSIZ bytes. */
void nft_match_iface(struct nft_batch *batch, enum nft_meta_keys key, const char *name);

/* Whether the policy rules and routes, given the packet's present mark, lead to this interface. */
void nft_match_route(struct nft_batch *batch, const char *name);

/* The first two match the family, and take an address of the packet for the third. */
void nft_load_destination(struct nft_batch *batch, enum family family);
void nft_load_next_hop(struct nft_batch *batch, enum family family);
void nft_store_in_set(struct nft_batch *batch, const char *set);

void nft_set_mark_bits(struct nft_batch *batch, uint32_t mask, uint32_t bits);
void nft_set_priority(struct nft_batch *batch, uint32_t priority);

/* Sets "congestion experienced" on packets of this family whose senders can understand it. */
void nft_set_congested(struct nft_batch *batch, enum family family);

#endif
