#include "pmtu.h"

#include <linux/filter.h>
#include <unistd.h>

#include "daemon/linux/inet.h"

static int open_socket(int protocol, uint32_t mark)
{
    struct sock_filter drop = BPF_STMT(BPF_RET | BPF_K, 0);
    struct sock_fprog filter = {1, &drop};
    int fd = socket(AF_INET6, SOCK_RAW | SOCK_CLOEXEC, protocol);

    if (fd >= 0) {
        setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof(filter));
        setsockopt(fd, SOL_SOCKET, SO_MARK, &mark, sizeof(mark));
        set_socket_option(fd, SOL_SOCKET, SO_RCVBUF, 0);
        set_socket_option(fd, IPPROTO_IPV6, IPV6_RECVERR, 1);
    }
    return fd;
}

void pmtu_follow(struct pmtu *pmtu, const uint32_t marks[PMTU_MAX_MARKS])
{
    /* TCP needs none: it shortens its segments whatever their route. */
    static const int protocols[] = {IPPROTO_UDP, IPPROTO_ICMPV6};

    for (size_t i = 0; i < PMTU_MAX_MARKS; i++) {
        struct pmtu_mark *kept = &pmtu->marks[i];

        for (size_t k = 0; k < ARRAY_SIZE(protocols) && kept->mark != marks[i]; k++) {
            if (kept->mark && kept->fds[k] >= 0)
                close(kept->fds[k]);
            kept->fds[k] = marks[i] ? open_socket(protocols[k], marks[i]) : -1;
        }
        kept->mark = marks[i];
    }
}
