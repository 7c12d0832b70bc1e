#include "trap.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "icmp.h"

#define TUN_MTU 1500

struct held_packet {
    uint8_t *data;
    size_t size;
    struct addr destination;
};

static void hold(struct trap *trap, const uint8_t *packet, size_t size)
{
    struct ip_summary summary;

    /* The kernel also sends its multicast housekeeping here. */
    if (!ip_summarise(packet, size, &summary) || !addr_is_routable(&summary.destination))
        return;

    struct trap_queue *queue = &trap->queues[family_index(summary.destination.family)];

    queue->sprung = true;
    if (queue->packets.count == TRAP_MAX_PACKETS)
        return;
    if (queue->packets.count == 0)
        queue->since = clock_now();

    struct held_packet held = {malloc(size), size, summary.destination};

    if (held.data && ARRAY_PUSH(queue->packets, held))
        memcpy(held.data, packet, size);
    else
        free(held.data);
}

static void on_packets(struct ev_loop *loop, ev_io *watcher, int events)
{
    uint8_t packet[TUN_MTU];

    (void)loop, (void)events;
    for (int i = 0; i < READ_BURST; i++) {
        ssize_t size = read(watcher->fd, packet, sizeof(packet));

        /* Someone has deleted the device. */
        if (size < 0 && errno != EAGAIN && errno != EINTR)
            trap_close(watcher->data);
        if (size <= 0)
            return;
        hold(watcher->data, packet, (size_t)size);
    }
}

static int create_device(struct trap *trap)
{
    struct ifreq request = {.ifr_name = "qolsr%d", .ifr_flags = IFF_TUN | IFF_NO_PI};
    int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);

    if (fd < 0)
        return errno;
    if (ioctl(fd, TUNSETIFF, &request) ||
        !(trap->ifindex = (int)if_nametoindex(request.ifr_name))) {
        int cause = errno;

        close(fd);
        return cause;
    }
    watch_start(trap->loop, &trap->watcher, fd, on_packets, trap);
    return 0;
}

int trap_open(struct trap *trap, struct nl_sock *sock)
{
    int result = trap->ifindex ? 0 : create_device(trap);
    struct ifinfomsg up = {.ifi_index = trap->ifindex, .ifi_flags = IFF_UP, .ifi_change = IFF_UP};

    return result ? result
                  : netlink_request(sock, netlink_message(RTM_SETLINK, 0, &up, sizeof(up)));
}

void trap_close(struct trap *trap)
{
    watch_close(trap->loop, &trap->watcher);
    trap->ifindex = 0;
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        trap_release(trap, family_at(i), false);
}

void trap_release(struct trap *trap, enum family family, bool routed)
{
    struct trap_queue *queue = &trap->queues[family_index(family)];

    if (queue->packets.count == 0)
        return;

    /* Written back to the device, our own packets would count as forged, and lose a hop. */
    int fd =
        routed ? socket(family_to_af(family), SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, IPPROTO_RAW)
               : icmp_open(family, NULL);

    FOR_EACH (held, queue->packets) {
        union endpoint to = endpoint_of(&held->destination, 0);

        if (fd >= 0 && routed)
            sendto(fd, held->data, held->size, 0, &to.any, sizeof(to));
        else if (fd >= 0)
            icmp_send_unreachable(fd, held->data, held->size);
        free(held->data);
    }
    ARRAY_FREE(queue->packets);
    if (fd >= 0)
        close(fd);
}

time_ms trap_deadline(const struct trap *trap, enum family family)
{
    const struct trap_queue *queue = &trap->queues[family_index(family)];

    return queue->packets.count ? queue->since + TRAP_HOLD_MS : TIME_NEVER;
}
