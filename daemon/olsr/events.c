/* Puts changes to links and routes into words. */
#include "node.h"

static void report_link(struct olsr *node, const struct link *link, struct olsr_event event)
{
    event.iface_name = link->iface->info.name;
    event.remote = link->remote;
    event.name = olsr_name_of(node, &link->neighbor->originator->addr);
    if (node->host.event)
        node->host.event(node->host.context, &event);
}

void event_link(struct olsr *node, const struct link *link, const char *reason)
{
    bool up = link->status == LINK_SYMMETRIC;

    log_printf(&node->host.log, LEVEL_INFO, "link to %s on %s is %s: %s",
               addr_text(&link->remote).text, link->iface->info.name, up ? "up" : "down", reason);
    report_link(node, link,
                (struct olsr_event){.kind = up ? OLSR_LINK_UP : OLSR_LINK_DOWN,
                                    .reason = reason,
                                    .before_kbps = up ? 0 : link->bandwidth_kbps,
                                    .after_kbps = up ? link->bandwidth_kbps : 0});
}

void event_bandwidth(struct olsr *node, const struct link *link, uint32_t before_kbps)
{
    char reason[120];

    if (!node->host.event)
        return;
    snprintf(reason, sizeof(reason),
             "%u kbit/s when idle; other traffic takes %u %% here, %u %% there",
             link_goodput_kbps(link, FRAME_LARGE),
             (PERMILLE - link->iface->medium.airtime.routing_idle_permille) / 10U,
             link->airtime.present ? (PERMILLE - link->airtime.routing_idle_permille) / 10U : 0);
    report_link(node, link,
                (struct olsr_event){.kind = OLSR_LINK_BANDWIDTH,
                                    .reason = reason,
                                    .before_kbps = before_kbps,
                                    .after_kbps = link->bandwidth_kbps});
}

void event_route(struct olsr *node, const struct olsr_route *before, const struct olsr_route *after)
{
    static const char *const words[][2] = {
        [CAUSE_NONE] = {"the routes were searched again", ""},
        [CAUSE_EXPIRY] = {"what a node had advertised expired", ""},
        [CAUSE_HELLO] = {"the links of neighbour ", " changed"},
        [CAUSE_TC] = {"", " advertised a change"},
        [CAUSE_GATEWAY] = {"the uplink of ", " changed"},
        [CAUSE_OWN_FIGURES] = {"the bandwidth or quality of the link to ", " changed"},
        [CAUSE_LINK_UP] = {"the link to ", " came up"},
        [CAUSE_LINK_DOWN] = {"the link to ", " went down"},
        [CAUSE_SETTINGS] = {"the settings, interfaces or addresses changed", ""},
    };
    const struct blame *blame = &node->triggers.blame;

    if (!node->host.event)
        return;

    const struct iface *iface = iface_numbered(node, (after ? after : before)->iface);
    const char *name = olsr_name_of(node, &blame->subject);
    struct addr_text address = addr_text(&blame->subject);
    char reason[200];

    snprintf(reason, sizeof(reason), "%s%s%s%s", words[blame->cause][0],
             name[0] || !blame->subject.family ? name : address.text, words[blame->cause][1],
             blame->more ? ", among other changes" : "");
    node->host.event(node->host.context,
                     &(struct olsr_event){.kind = !before  ? OLSR_ROUTE_ADDED
                                                  : !after ? OLSR_ROUTE_REMOVED
                                                           : OLSR_ROUTE_CHANGED,
                                          .reason = reason,
                                          .iface_name = iface ? iface->info.name : "",
                                          .name = "",
                                          .before = before,
                                          .after = after});
}
