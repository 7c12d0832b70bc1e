/* The policy rules that send marked packets to the real-time table. */
#ifndef QOLSR_RULES_H
#define QOLSR_RULES_H

#include "daemon/linux/netlink/netlink.h"
#include "qolsr/config.h"

/* No padding, and what does not apply is zero: rules compare as memory. */
struct rule {
    uint32_t family; /* enum family */
    uint32_t priority, table;
    uint32_t mark, mask;
    uint32_t skip_default; /* 1: the table's default route does not count */
    char iface[IFACE_NAME_SIZE];
    struct prefix from, to;
};

struct rules {
    ARRAY(struct rule) list;
    bool short_of_memory;
};

void rules_add(struct rules *rules, const struct rule *rule);
void rules_add_realtime(struct rules *rules, const struct config *config, enum family family);

/* Sends what arrives from the mesh past the node's own default route, to the detour tables. */
void rules_add_detour(struct rules *rules, const struct config *config, enum family family);

/*
 * Makes the kernel's rules of this protocol equal to these, and frees them. Those for one
 * destination keep their order. Returns an errno value.
 */
int rules_install(struct rules *rules, struct nl_sock *sock, uint32_t protocol);

#endif
