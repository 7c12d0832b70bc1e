/*
 * A capture sees packets before the firewall on their way in, and after it on their way out. So
 * comparing it with the daemon's links finds a filter of any make, without reading its rules.
 */
#include <pcap/pcap.h>
#include <poll.h>

#include "daemon/cli/cli.h"
#include "daemon/cli/probe/datagram.h"
#include "doctor.h"
#include "qolsr/olsr.h"

struct ear {
    const struct doctor_facts *facts;
    struct doctor_iface *iface;
    pcap_t *pcap;
};

static bool is_ours(const json_t *row, const struct addr *source)
{
    json_t *address;
    size_t i;

    json_array_foreach (json_object_get(row, "addresses"), i, address)
        if (strcmp(text_of(address), addr_text(source).text) == 0)
            return true;
    return false;
}

/* Whether the daemon should take this for a neighbour's HELLO. */
static bool has_hello(const struct doctor_facts *facts, const struct datagram *datagram)
{
    const char *version = text_at(facts->settings, "ip_version");
    struct wire_packet packet;
    struct wire_frame frame;
    enum dialect dialect;

    if (strcmp(version, datagram->source.family == FAMILY_IPV4 ? "6" : "4") == 0 ||
        datagram->problem || !addr_is_routable(&datagram->source) ||
        !wire_packet_open(&packet, datagram->source.family, datagram->payload, datagram->size))
        return false;
    while (wire_packet_next(&packet, &frame))
        if (wire_classify(frame.header.type, &dialect) == MESSAGE_HELLO &&
            strstr(text_at(facts->status, "wire"), dialect_name(dialect)))
            return true;
    return false;
}

static void note_hello(struct doctor_iface *iface, const struct addr *source)
{
    size_t i = 0;

    while (i < iface->sender_count && !addr_equal(&iface->senders[i].address, source))
        i++;
    if (i == DOCTOR_MAX_SENDERS)
        return;
    iface->senders[i].address = *source;
    iface->senders[i].hellos++;
    iface->sender_count = MAX(iface->sender_count, i + 1);
}

static void hear(u_char *context, const struct pcap_pkthdr *header, const u_char *frame)
{
    const struct ear *ear = (void *)context;
    struct datagram datagram;
    json_t *row;
    size_t i;

    if (!datagram_find(pcap_datalink(ear->pcap), frame, header->caplen, &datagram))
        return;

    ear->iface->sent += is_ours(doctor_row_of(ear->facts, ear->iface->name), &datagram.source);

    /* One of our interfaces may hear another. */
    json_array_foreach (ear->facts->interfaces, i, row)
        if (is_ours(row, &datagram.source))
            return;
    if (has_hello(ear->facts, &datagram))
        note_hello(ear->iface, &datagram.source);
}

static pcap_t *open_capture(const char *name, struct error *error)
{
    char why[PCAP_ERRBUF_SIZE] = "";
    pcap_t *pcap = pcap_create(name, why);
    struct bpf_program filter = {0};
    bool open = pcap && !pcap_set_immediate_mode(pcap, 1) && !pcap_set_snaplen(pcap, 9216) &&
                pcap_activate(pcap) >= 0 &&
                !pcap_compile(pcap, &filter, "udp port 698", 1, PCAP_NETMASK_UNKNOWN) &&
                !pcap_setfilter(pcap, &filter) && !pcap_setnonblock(pcap, 1, why);

    pcap_freecode(&filter);
    if (open && datagram_link_is_known(pcap_datalink(pcap)))
        return pcap;
    error_set(error, "cannot listen on %s (this needs root): %s", name,
              pcap ? pcap_geterr(pcap) : why);
    if (pcap)
        pcap_close(pcap);
    return NULL;
}

bool doctor_listen(const struct doctor_facts *facts, time_ms duration_ms, struct error *error)
{
    struct ear ears[OLSR_MAX_IFACES];
    struct pollfd fds[OLSR_MAX_IFACES];
    size_t count = 0;
    bool all = true;

    for (size_t i = 0; i < facts->iface_count && count < OLSR_MAX_IFACES; i++) {
        if (!flag_at(doctor_row_of(facts, facts->ifaces[i].name), "up"))
            continue;

        pcap_t *pcap = open_capture(facts->ifaces[i].name, error);

        all &= pcap != NULL;
        if (pcap) {
            ears[count] = (struct ear){facts, &facts->ifaces[i], pcap};
            fds[count++] = (struct pollfd){pcap_get_selectable_fd(pcap), POLLIN, 0};
        }
    }

    struct progress progress = {.what = "Listening"};
    time_ms until = cli_now() + duration_ms;

    for (time_ms left; count && (left = until - cli_now()) > 0;) {
        progress_show(&progress, 1 - (double)left / (double)duration_ms);
        poll(fds, count, (int)MIN(left, 200));
        for (size_t i = 0; i < count; i++)
            if (fds[i].revents && pcap_dispatch(ears[i].pcap, 256, hear, (u_char *)&ears[i]) < 0)
                fds[i].fd = -1;
    }
    progress_show(&progress, 1);
    for (size_t i = 0; i < count; i++) {
        ears[i].iface->listened = fds[i].fd >= 0;
        pcap_close(ears[i].pcap);
    }
    return all;
}
