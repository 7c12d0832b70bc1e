/* From facts to findings. */
#include "daemon/cli/cli.h"
#include "doctor.h"
#include "qolsr/text.h"

enum severity {
    PROBLEM, /* traffic does not pass, or may loop */
    WARNING, /* it passes, but not as well as it could */
};

/* A kind of finding. A remedy has "IFACE" where the interface's name belongs. */
struct ailment {
    const char *check;
    enum severity severity;
    const char *remedy;
};

static const struct ailment no_daemon = {
    "daemon", PROBLEM,
    "Start it with `qolsrd -i IFACE`. If it ends at once, its last message says why."};
static const struct ailment no_iface = {"interface", PROBLEM,
                                        "Compare the name with `ip link`, and load the driver."};
static const struct ailment iface_down = {
    "interface", PROBLEM, "Run `ip link set IFACE up`; for a radio, see `rfkill list` too."};
static const struct ailment no_carrier = {"interface", PROBLEM,
                                          "Plug in the cable, or join the mesh with `iw dev IFACE "
                                          "ibss join` or `iw dev IFACE mesh join`."};
static const struct ailment no_address = {
    "address", PROBLEM,
    "Give it an address that no other node has, as in `ip addr add 10.0.0.1/16 dev IFACE`."};
static const struct ailment no_forwarding = {
    "forwarding", PROBLEM,
    "Run `sysctl -w net.ipv4.ip_forward=1 net/ipv4/conf/IFACE/forwarding=1`, and find what "
    "switched it off after qolsrd started."};
static const struct ailment no_forwarding6 = {"forwarding", PROBLEM,
                                              "Run `sysctl -w net.ipv6.conf.all.forwarding=1`, and "
                                              "find what switched it off after qolsrd started."};
static const struct ailment filtered = {
    "rp_filter", PROBLEM,
    "Run `sysctl -w net.ipv4.conf.all.rp_filter=0 net/ipv4/conf/IFACE/rp_filter=0`, and change it "
    "in /etc/sysctl.d."};
static const struct ailment firewall = {
    "firewall", PROBLEM,
    "Accept UDP port 698 on IFACE in both directions, broadcasts and ff02::6d included; see `nft "
    "list ruleset` or `iptables-save`."};
static const struct ailment unused = {"interface", WARNING,
                                      "Add IFACE to `interfaces`, and run `qolsr reload`."};
static const struct ailment alone = {"neighbors", PROBLEM,
                                     "Check that another node runs in range, with the same "
                                     "channel, network name, cell and ip_version."};
static const struct ailment alone_here = {
    "neighbors", WARNING,
    "If a node should be in range of IFACE, compare the channel, network name and cell."};
static const struct ailment wrong_key = {
    "key", PROBLEM, "Give all nodes a key in common in authentication.key_file, and reload them."};
static const struct ailment one_way = {
    "one_way", PROBLEM,
    "Run `qolsr doctor` there: its firewall or keys may reject us. If not, raise this node's "
    "transmit power or lower its broadcast rate."};
static const struct ailment weak_one_way = {
    "one_way", WARNING,
    "If the node is at the edge of range, this is normal. If not, run `qolsr doctor` there."};
static const struct ailment mesh_fwding = {
    "mesh_fwding", PROBLEM, "Run `iw dev IFACE set mesh_param mesh_fwding 0` on every node."};
static const struct ailment no_survey = {
    "survey", WARNING,
    "Let qolsrd make a monitor interface, or give it one in interfaces.IFACE.monitor. Drivers such "
    "as ath9k and mt76 have a survey."};
static const struct ailment heard_instead = {
    "survey", WARNING, "Nothing need be done. Only interference that is not Wi-Fi goes unseen."};
static const struct ailment unmeasured = {
    "measurement", WARNING, "Set interfaces.IFACE.capacity_kbps to what the link can carry."};

static const struct ailment distrusted = {
    "distrusted", WARNING,
    "Nothing need be done. If the bandwidth in `qolsr links` is still wrong, set "
    "interfaces.IFACE.capacity_kbps, which overrides every source."};

/* The daemon's warnings, by a phrase that they hold. The first match counts; the last takes all. */
static const struct known_warning {
    const char *phrase;
    const struct ailment *ailment;
} known_warnings[] = {
    {"name conflict",
     &(const struct ailment){"name", WARNING, "Give one of them another `hostname`."}},
    {"duplicate address",
     &(const struct ailment){"address", PROBLEM, "Give one of the two nodes another address."}},
    {"no such interface", &no_iface},
    {"interface is down", &iface_down},
    {"has no carrier", &no_carrier},
    {"waiting for a routable", &no_address},
    {"cannot open UDP port",
     &(const struct ailment){
         "port", PROBLEM,
         "Stop the program that holds it, often olsrd; `ss -ulpn sport = 698` names it."}},
    {" dialect, but",
     &(const struct ailment){"dialect", PROBLEM, "Give all nodes the same `wire`."}},
    {"metric mismatch",
     &(const struct ailment){
         "metric", PROBLEM,
         "Give all nodes the same routing.realtime, routing.best_effort, routing.realtime_dscp and "
         "thresholds; the warning names the key that differs."}},
    {"no interface matches",
     &(const struct ailment){"interface", WARNING,
                             "If one should exist by now, compare the pattern with `ip link`."}},
    {"broadcasts but no unicast",
     &(const struct ailment){"unicast", WARNING,
                             "Ping the neighbour. Accept unicast to UDP port 698 on both nodes, "
                             "and check the driver and any bridge between them."}},
    {"but not full-sized ones",
     &(const struct ailment){"mtu", WARNING,
                             "Find the size that passes with `ping -M do -s SIZE`, and lower the "
                             "MTU at both ends with `ip link set IFACE mtu`."}},
    {"malformed",
     &(const struct ailment){
         "malformed", WARNING,
         "See what the sender sends: `tcpdump -i IFACE -U -w - udp port 698 | qolsr decode -`."}},
    {"a limit is reached",
     &(const struct ailment){"limit", WARNING,
                             "Look in `qolsr topology` for a node that announces too much, and "
                             "check the free memory."}},
    {"not offering",
     &(const struct ailment){
         "gateway", WARNING,
         "Mend the uplink or its default route, and check gateway.probe_targets."}},
    {"bits of routing.mark",
     &(const struct ailment){
         "mark", PROBLEM,
         "See `ip rule`. Set routing.mark to a bit that no other program's rule tests."}},
    {"bits of routing.gateway_mark",
     &(const struct ailment){"mark", WARNING,
                             "See `ip rule`. Set routing.gateway_mark to three bits that no other "
                             "program's rule tests."}},
    {"leaves no room for ours",
     &(const struct ailment){"rules", PROBLEM,
                             "Give that rule a priority of its own in `ip rule`, without "
                             "suppress_ifgroup. At most 16 rules may look up the mesh's routes."}},
    {"tables that routing.table",
     &(const struct ailment){"table", PROBLEM,
                             "Set routing.table to a number that is free, with the next two, or "
                             "move the other program out of tables 698000 to 698127."}},
    {"nftables",
     &(const struct ailment){
         "marking", PROBLEM,
         "Load the kernel's nf_tables modules, or remove the other program's table `inet qolsr`. "
         "Until then other nodes send real-time packets round this one."}},
    {"policy rules",
     &(const struct ailment){
         "rules", PROBLEM,
         "Use a kernel with CONFIG_IP_MULTIPLE_TABLES, and CONFIG_IPV6_MULTIPLE_TABLES for IPv6."}},
    {"refuses routes",
     &(const struct ailment){
         "routes", PROBLEM,
         "The log names each route. If another program holds it, change routing.metric."}},
    {"overloaded by",
     &(const struct ailment){
         "overload", WARNING,
         "Have senders ask first with `qolsr flow add`, or lower their rates."}},
    {"pins of flows",
     &(const struct ailment){"flows", WARNING,
                             "Join flows between the same networks with --from, or delete some."}},
    {"refuses the queues",
     &(const struct ailment){"shaping", WARNING,
                             "Load the module sch_htb, or set shaping.enabled to false."}},
    {"qdisc",
     &(const struct ailment){
         "shaping", WARNING,
         "See `tc qdisc`. Remove the one there, or set shaping.replace_qdisc."}},
    {"hosts",
     &(const struct ailment){
         "hosts", WARNING,
         "Check that the daemon may write the file, and that the disk has room."}},
    {"authenticat", &wrong_key},
    {"signed", &wrong_key},
    {" key", &wrong_key},
    {"", &(const struct ailment){"other", WARNING,
                                 "The daemon's log says more, and more still with `qolsrd -v`."}},
};

struct judge {
    const struct doctor_facts *facts;
    json_t *findings; /* NULL once memory was short */
};

static json_t *fill_in(const char *remedy, const char *iface)
{
    char text[512] = "";

    for (const char *place; iface && (place = strstr(remedy, "IFACE"));
         remedy = place + strlen("IFACE"))
        text_append(text, sizeof(text), "%.*s%s", (int)(place - remedy), remedy, iface);
    text_append(text, sizeof(text), "%s", remedy);
    return json_string(text);
}

/* `iface` may be NULL. */
PRINTF_LIKE(4)
static void find(struct judge *judge, const struct ailment *ailment, const char *iface,
                 const char *format, ...)
{
    char text[1024], safe[1024];
    va_list args;

    va_start(args, format);
    vsnprintf(text, sizeof(text), format, args);
    va_end(args);
    append_item(&judge->findings, judge->findings,
                json_pack("{ss ss ss? ss so}", "check", ailment->check, "severity",
                          ailment->severity == PROBLEM ? "problem" : "warning", "interface", iface,
                          "text", text_escape(text, safe, sizeof(safe)), "remedy",
                          fill_in(ailment->remedy, iface)));
}

static bool has_found(const struct judge *judge, const char *check)
{
    for (size_t i = 0; i < json_array_size(judge->findings); i++)
        if (text_is(json_array_get(judge->findings, i), "check", check))
            return true;
    return false;
}

const json_t *doctor_row_of(const struct doctor_facts *facts, const char *name)
{
    for (size_t i = 0; i < json_array_size(facts->interfaces); i++)
        if (text_is(json_array_get(facts->interfaces, i), "name", name))
            return json_array_get(facts->interfaces, i);
    return NULL;
}

static void relay_warning(struct judge *judge, const char *text)
{
    const struct known_warning *known = known_warnings;
    char name[IFACE_NAME_SIZE];

    while (!strstr(text, known->phrase))
        known++;
    snprintf(name, sizeof(name), "%.*s", (int)strcspn(text, ":"), text);
    find(judge, known->ailment, doctor_row_of(judge->facts, name) ? name : NULL, "%s", text);
}

/* With a daemon, its warnings say this. */
static void judge_state(struct judge *judge, const struct doctor_iface *iface)
{
    const char *name = iface->name;

    if (!iface->exists)
        find(judge, &no_iface, name, "%s: there is no such interface", name);
    else if (!iface->up)
        find(judge, &iface_down, name, "%s: the interface is down", name);
    else if (!iface->carrier)
        find(judge, &no_carrier, name, "%s: the interface has no carrier", name);
    if (iface->exists && !iface->has_address)
        find(judge, &no_address, name, "%s: the interface has no routable address", name);
}

/* The daemon sets these when it starts on an interface, so they matter only while it runs there. */
static void judge_sysctls(struct judge *judge, const struct doctor_iface *iface)
{
    bool ipv4 = !text_is(judge->facts->settings, "ip_version", "6");
    bool ipv6 = !text_is(judge->facts->settings, "ip_version", "4");
    const char *name = iface->name;

    if (ipv4 && iface->forwarding[0] == 0)
        find(judge, &no_forwarding, name,
             "%s: IPv4 forwarding is off, so what others route through this node is lost", name);
    if (ipv6 && iface->forwarding[1] == 0)
        find(judge, &no_forwarding6, name,
             "%s: IPv6 forwarding is off, so what others route through this node is lost", name);
    if (ipv4 && iface->rp_filter > 0)
        find(judge, &filtered, name,
             "%s: rp_filter is %d, so the kernel drops packets from senders that it has no route "
             "to%s",
             name, iface->rp_filter, iface->rp_filter == 1 ? " by that interface" : "");
}

/* `remote` NULL: any. With `symmetric`, only a link that works. */
static bool has_link(const struct doctor_facts *facts, const char *iface, const char *remote,
                     bool symmetric)
{
    json_t *link;
    size_t i;

    json_array_foreach (facts->links, i, link)
        if ((!iface || text_is(link, "interface", iface)) &&
            (!remote || text_is(link, "remote", remote)) &&
            (!symmetric || flag_at(link, "symmetric")))
            return true;
    return false;
}

/* Whether the daemon does get packets, and has a reason to make no link of them. */
static bool rejects_senders(const struct judge *judge)
{
    return has_found(judge, "dialect") || has_found(judge, "key") ||
           has_found(judge, "malformed") || has_found(judge, "address") ||
           has_found(judge, "limit");
}

static void judge_traffic(struct judge *judge, const struct doctor_iface *iface)
{
    const struct doctor_facts *facts = judge->facts;
    unsigned hellos_needed = flag_at(facts->settings, "link_hysteresis") ? 3 : 1;
    const char *name = iface->name;

    if (iface->listened && !iface->sent)
        find(judge, &firewall, name,
             "%s: the daemon's packets do not reach the interface; a firewall drops them on the "
             "way out",
             name);
    if (rejects_senders(judge))
        return;
    for (size_t i = 0; i < iface->sender_count; i++) {
        struct addr_text sender = addr_text(&iface->senders[i].address);

        if (iface->senders[i].hellos >= hellos_needed &&
            !has_link(facts, name, sender.text, false)) {
            find(judge, &firewall, name,
                 "%s: HELLOs from %s reach the interface but not the daemon; a firewall%s drops "
                 "them",
                 name, sender.text, iface->rp_filter > 0 ? " or rp_filter" : "");
            return;
        }
    }
}

static void judge_measurement(struct judge *judge, const json_t *row)
{
    const char *name = text_at(row, "name"), *reason = text_at(row, "reason");
    const char *refusal = strstr(reason, "not nl80211: ");

    if (strstr(reason, "has just begun") || strstr(reason, "no sample"))
        return;
    if (refusal) {
        refusal += strlen("not nl80211: ");
        find(judge, text_is(row, "source", "radiotap") ? &heard_instead : &no_survey, name,
             "%s: no survey data (%.*s); %s", name, (int)strcspn(refusal, ";"), refusal,
             text_is(row, "source", "radiotap") ? "airtime is counted from the frames heard"
                                                : "other networks' airtime is not seen");
    } else if (text_is(row, "source", "none")) {
        find(judge, &unmeasured, name, "%s: %s", name, reason);
    }
}

/* A link lists the quirks of its interface too, which are reported once. */
static void judge_quirks(struct judge *judge, const json_t *row, const char *iface,
                         const char *remote)
{
    const json_t *shared = json_object_get(doctor_row_of(judge->facts, iface), "distrusted"),
                 *quirk;
    size_t i;

    json_array_foreach (json_object_get(row, "distrusted"), i, quirk) {
        bool reported = false;

        for (size_t j = 0; remote && j < json_array_size(shared); j++)
            reported |= json_equal(quirk, json_array_get(shared, j));
        if (!reported)
            find(judge, &distrusted, iface, "%s: %s%s%s%s", iface, remote ? "on the link to " : "",
                 remote ? remote : "", remote ? ", " : "", cli_distrust(quirk).text);
    }
}

static void judge_link(struct judge *judge, const json_t *link)
{
    const char *iface = text_at(link, "interface"), *remote = text_at(link, "remote");

    judge_quirks(judge, link, iface, remote);
    if (flag_at(link, "symmetric") && text_is(link, "source", "guess"))
        find(judge, &unmeasured, iface,
             "%s: the bandwidth to %s is a guess, so far: the link has not been probed", iface,
             remote);
}

static void judge_links(struct judge *judge)
{
    const struct doctor_facts *facts = judge->facts;
    bool connected = has_link(facts, NULL, NULL, true);
    json_t *item;
    size_t i;

    json_array_foreach (facts->links, i, item)
        if (!flag_at(item, "symmetric"))
            find(judge, connected ? &weak_one_way : &one_way, text_at(item, "interface"),
                 "%s: this node hears %s, which does not hear it", text_at(item, "interface"),
                 text_at(item, "remote"));

    bool explained = rejects_senders(judge) || has_found(judge, "firewall");

    json_array_foreach (facts->interfaces, i, item) {
        const char *name = text_at(item, "name");

        if (flag_at(item, "up") && !explained && !has_link(facts, name, NULL, false))
            find(judge, connected ? &alone_here : &alone, name, "%s: no neighbour is heard", name);
        if (flag_at(item, "up"))
            judge_measurement(judge, item);
        judge_quirks(judge, item, name, NULL);
    }
    json_array_foreach (facts->links, i, item)
        judge_link(judge, item);
}

json_t *doctor_judge(const struct doctor_facts *facts)
{
    struct judge judge = {facts, json_array()};
    json_t *warning;
    size_t i;

    if (!facts->status)
        find(&judge, &no_daemon, facts->iface_count ? facts->ifaces->name : NULL, "%s",
             facts->no_daemon);
    json_array_foreach (json_object_get(facts->status, "warnings"), i, warning)
        relay_warning(&judge, text_of(warning));
    for (const struct doctor_iface *iface = facts->ifaces;
         iface < facts->ifaces + facts->iface_count; iface++) {
        const json_t *row = doctor_row_of(facts, iface->name);

        if (!row)
            judge_state(&judge, iface);
        if (!row && facts->status && iface->exists)
            find(&judge, &unused, iface->name, "%s: the daemon does not run on it", iface->name);
        if (iface->mesh_fwding == 1)
            find(&judge, &mesh_fwding, iface->name,
                 "%s: mesh_fwding is on, so 802.11s relays by itself and every node seems one hop "
                 "away",
                 iface->name);
        if (flag_at(row, "up")) {
            judge_sysctls(&judge, iface);
            judge_traffic(&judge, iface);
        }
    }
    judge_links(&judge);
    return judge.findings;
}
