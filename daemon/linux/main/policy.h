/* Which nftables table and policy rules the settings and the router's state call for. */
#ifndef QOLSR_POLICY_H
#define QOLSR_POLICY_H

#include "qolsr/base.h"

struct policy {
    int rules_error; /* an errno value */
};

struct router;

void policy_plan_marking(struct router *router); /* for marking_flush() to install */
void policy_install_rules(struct router *router);
void policy_remove_rules(struct router *router, uint32_t protocol);

#endif
