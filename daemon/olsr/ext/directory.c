/* Who holds which name. Of several nodes that claim one, the lowest address has it. */
#include "daemon/olsr/route/spf.h"

struct claim {
    const char *name;
    const struct addr *address;
    const struct originator *originator; /* NULL for this node */
};

typedef ARRAY(struct claim) claim_list;
typedef ARRAY(struct addr) addr_list;

static int compare_claims(const void *left, const void *right)
{
    const struct claim *a = left, *b = right;
    int order = strcmp(a->name, b->name);

    return order ? order : addr_compare(a->address, b->address);
}

/* Of the nodes that the SPF result has a path to; without one, of those last surveyed as in reach.
 */
static bool list_claims(const struct olsr *node, const struct spf *spf, claim_list *claims)
{
    const char *own = node->settings.hostname;
    bool ok = !own[0] || ARRAY_PUSH(*claims, (struct claim){own, &node->address, NULL});

    FOR_EACH_ORIGINATOR (originator, node)
        if (originator->name.text &&
            (spf ? spf_path_to(&spf->mesh, CLASS_BEST_EFFORT, originator->index).last != NULL
                 : originator->reachable))
            ok = ok && ARRAY_PUSH(*claims, (struct claim){originator->name.text, &originator->addr,
                                                          originator});
    ARRAY_SORT(*claims, compare_claims);
    return ok;
}

static bool add_address(addr_list *addresses, const struct addr *addr)
{
    FOR_EACH (known, *addresses)
        if (addr_equal(known, addr))
            return true;
    return ARRAY_PUSH(*addresses, *addr);
}

static bool list_addresses(const struct olsr *node, const struct claim *claim, addr_list *addresses)
{
    addresses->count = 0;

    bool ok = add_address(addresses, claim->address);

    if (!claim->originator) {
        FOR_EACH_IFACE (iface, node)
            ok = ok && add_address(addresses, &iface->info.addr);
        return ok;
    }
    FOR_EACH (tuple, claim->originator->tuples)
        if (tuple->kind == ENTRY_ALIAS && !tuple->target->own &&
            originator_main(tuple->target) == claim->originator)
            ok = ok && ARRAY_PUSH(*addresses, tuple->addr);
    return ok;
}

bool olsr_each_name(const struct olsr *node,
                    void (*visit)(void *context, const struct olsr_name_view *), void *context)
{
    claim_list claims = {0};
    addr_list addresses = {0};
    const struct claim *holder = NULL;
    struct spf spf;
    bool ok = spf_run(&spf, node) && list_claims(node, &spf, &claims);

    spf_free(&spf);
    FOR_EACH (claim, claims) {
        if (!holder || strcmp(holder->name, claim->name) != 0)
            holder = claim;
        ok = ok && list_addresses(node, claim, &addresses);
        if (ok)
            visit(context, &(struct olsr_name_view){claim->name, addresses.items, addresses.count,
                                                    !claim->originator,
                                                    holder == claim ? NULL : holder->address});
    }
    ARRAY_FREE(claims);
    ARRAY_FREE(addresses);
    return ok;
}

struct lookup {
    const char *name;
    struct addr *address;
    bool found;
};

static void match_name(void *context, const struct olsr_name_view *view)
{
    struct lookup *lookup = context;

    if (!view->lost_to && strcmp(view->name, lookup->name) == 0) {
        *lookup->address = view->addresses[0];
        lookup->found = true;
    }
}

bool olsr_address_of(const struct olsr *node, const char *name, struct addr *address)
{
    struct lookup lookup = {name, address, false};

    return olsr_each_name(node, match_name, &lookup) && lookup.found;
}

void names_report_conflicts(struct olsr *node)
{
    claim_list claims = {0};

    if (node->names.unchecked && list_claims(node, NULL, &claims)) {
        node->names.unchecked = false;
        for (size_t i = 1; i < claims.count && !node->names.unchecked; i++) {
            const struct claim *holder = &claims.items[i - 1], *loser = &claims.items[i];

            if (strcmp(holder->name, loser->name) != 0)
                continue;
            warn_user(node, WARNING_NAME,
                      "name conflict: %s and %s are both called \"%s\"; the first keeps the name",
                      addr_text(holder->address).text, addr_text(loser->address).text,
                      holder->name);
            node->names.unchecked = true; /* so that the warning lasts as long as the conflict */
        }
    }
    ARRAY_FREE(claims);
}
