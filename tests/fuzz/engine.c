/*
 * Packets of any dialect, through the engine. The first byte holds the settings. Each record has a
 * byte for what happens first, a byte for the sender, and a packet whose length field is mended.
 */
#include "node.h"
#include "qolsr/olsr_flow.h"
#include "qolsr/view.h"

static void act(struct olsr *node, enum family family, unsigned action, time_ms now)
{
    struct addr other = node_address(family, 2 + action % 4);
    struct olsr_flow_view answer;

    if (action / 4 == 1)
        olsr_link_in_use(node, 0, &other, now);
    else if (action / 4 == 2)
        olsr_flow_add(node, &(struct olsr_flow_request){.destination = other, .rate_kbps = 500},
                      &answer, now);
    else if (action == 12)
        olsr_want_internet(node, now);
    else if (action == 13)
        olsr_sample(node, 0, &(struct probe_sample){.scope = SCOPE_STATION, .use_kbps = 9}, now);
    else if (action == 14)
        olsr_watch_congestion(node, 0, now);
    else if (action == 15)
        olsr_iface_down(node, 1, now);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const views[] = {"links",  "neighbors", "topology",
                                        "routes", "names",     "gateways"};
    struct reader in = {data, size, false};
    unsigned choice = get_u8(&in);
    enum family family = choice & 4 ? FAMILY_IPV6 : FAMILY_IPV4;
    struct olsr_settings settings = olsr_default_settings();
    time_ms now = 0;
    struct error error;

    settings.dialect = choice & 3;
    settings.link_hysteresis = choice & 8;
    settings.gateway_mode = choice & 16 ? GATEWAY_HYBRID : GATEWAY_PROACTIVE;
    settings.metrics[CLASS_REALTIME] = choice & 32 ? METRIC_CAPACITY : METRIC_WIDEST;
    memcpy(settings.hostname, "n", 2);

    struct olsr *node = start_node(&settings, &family);

    /* Unsigned packets are let through, or nothing would get further. */
    if (choice & 64)
        olsr_set_keys(node, &(struct auth_keys){.count = 1}, true, now);

    for (unsigned records = 0; in.left && records < 64; records++) {
        unsigned event = get_u8(&in), sender = get_u8(&in);
        struct addr source = node_address(family, sender % 8);
        size_t length;
        uint8_t *packet = next_record(&in, &length);

        now += now < 60000 ? (1 << (event & 15)) / 2 : 1;
        run_until(node, now);
        act(node, family, event >> 4, now);
        if (length >= 4 && !(sender & 0x40))
            wire_seal_packet(packet, length, (uint16_t)(packet[2] << 8 | packet[3]));
        olsr_receive(node, sender >> 7, &source, packet, length, now);
        free(packet);
    }
    run_until(node, now + 1000);
    json_decref(view_render(&(struct view_source){.nodes = {node}, .now = now + 1000},
                            views[size % ARRAY_SIZE(views)], NULL, &error));
    olsr_destroy(node);
    return 0;
}
