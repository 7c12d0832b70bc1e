#include "nic.h"

#include <errno.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "wifi.h"

#define COUNTERS_PATH  "/proc/net/dev"
#define MAX_SPEED_MBPS 1000000

static bool ask(const char *name, unsigned long command, struct ifreq *request)
{
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return false;
    snprintf(request->ifr_name, sizeof(request->ifr_name), "%s", name);

    bool done = ioctl(fd, command, request) == 0;
    int cause = errno;

    close(fd);
    errno = cause;
    return done;
}

static bool ask_ethtool(const char *name, void *command)
{
    return ask(name, SIOCETHTOOL, &(struct ifreq){.ifr_data = command});
}

/* False if the driver has no notion of link speed, as Wi-Fi drivers have not. */
static bool read_speed(struct nic *dev, const char *name)
{
    struct ethtool_cmd link = {.cmd = ETHTOOL_GSET};

    if (!ask_ethtool(name, &link))
        return false;

    uint32_t mbps = (uint32_t)link.speed_hi << 16 | link.speed;

    dev->speed_kbps = mbps <= MAX_SPEED_MBPS ? mbps * 1000 : 0;
    dev->duplex = link.duplex != DUPLEX_HALF;
    return true;
}

/* These carry Ethernet frames, and any speed that they claim is made up. */
static bool is_tunnel_driver(const char *driver)
{
    static const char *const drivers[] = {"tun", "vxlan", "geneve", "l2tp_eth"};

    for (size_t i = 0; i < ARRAY_SIZE(drivers); i++)
        if (!strcmp(driver, drivers[i]))
            return true;
    return false;
}

/* Asked once for each interface, and before we have set its driver any slow task. */
static void identify_wireless(struct nic *dev)
{
    struct wifi wifi = {0};
    struct wifi_iface iface = {0};

    if (wifi_get_interface(&wifi, dev->index, &iface) == 0) {
        dev->kind = NIC_WIRELESS;
        dev->tx_header_bytes = nl80211_header_bytes(&iface);
    }
    wifi_close(&wifi);
}

static void identify(struct nic *dev, const char *name, unsigned hardware_type)
{
    struct ethtool_drvinfo info = {.cmd = ETHTOOL_GDRVINFO};
    bool ethernet = hardware_type == ARPHRD_ETHER || hardware_type == ARPHRD_LOOPBACK;

    if (ask_ethtool(name, &info))
        snprintf(dev->driver, sizeof(dev->driver), "%.31s", info.driver);
    dev->duplex = true;
    dev->rx_header_bytes = dev->tx_header_bytes = ethernet ? ETH_HLEN : 0;
    dev->is_monitor = hardware_type == ARPHRD_IEEE80211_RADIOTAP;
    if (dev->is_monitor)
        dev->kind = NIC_WIRELESS;
    else if (!ethernet || is_tunnel_driver(dev->driver))
        dev->kind = NIC_TUNNEL;
    else if (!read_speed(dev, name))
        identify_wireless(dev);
}

void nic_refresh(struct nic *dev, const char *name)
{
    struct ifreq request = {0};
    unsigned index = if_nametoindex(name);

    if (!index || !ask(name, SIOCGIFHWADDR, &request)) {
        *dev = (struct nic){0};
        return;
    }
    if (index != dev->index) {
        *dev = (struct nic){.index = index};
        identify(dev, name, request.ifr_hwaddr.sa_family);
    } else if (dev->kind == NIC_WIRED) {
        read_speed(dev, name);
    }
    memcpy(dev->mac, request.ifr_hwaddr.sa_data, sizeof(dev->mac));
}

int nic_raise(const char *name)
{
    struct ifreq request = {0};

    if (!ask(name, SIOCGIFFLAGS, &request))
        return errno;
    if (request.ifr_flags & IFF_UP)
        return 0;
    request.ifr_flags |= IFF_UP;
    return ask(name, SIOCSIFFLAGS, &request) ? 0 : errno;
}

static bool parse_columns(const char *text, struct probe_realtime *totals)
{
    uint64_t columns[10];

    for (size_t i = 0; i < ARRAY_SIZE(columns); i++) {
        char *end;

        columns[i] = strtoull(text, &end, 10);
        if (end == text)
            return false;
        text = end;
    }
    *totals = (struct probe_realtime){.rx_bytes = columns[0],
                                      .rx_packets = columns[1],
                                      .tx_bytes = columns[8],
                                      .tx_packets = columns[9]};
    return true;
}

bool nic_parse_counters(FILE *file, const char *name, struct probe_realtime *totals)
{
    size_t length = strlen(name);
    char line[512];

    while (fgets(line, sizeof(line), file)) {
        const char *start = line + strspn(line, " ");

        if (!strncmp(start, name, length) && start[length] == ':')
            return parse_columns(start + length + 1, totals);
    }
    return false;
}

/* The kernel writes every interface's line for each reader, which adds up with hundreds of them. */
static struct snapshot {
    char *text;
    size_t room;
    ssize_t size;
    time_ms taken_at;
} snapshot;

static bool take_snapshot(time_ms now)
{
    FILE *file = fopen(COUNTERS_PATH, "re");

    snapshot.size = file ? getdelim(&snapshot.text, &snapshot.room, '\0', file) : -1;
    snapshot.taken_at = now;
    if (file)
        fclose(file);
    return snapshot.size > 0;
}

static bool find_counters(const char *name, struct probe_realtime *totals)
{
    FILE *file = snapshot.size > 0 ? fmemopen(snapshot.text, (size_t)snapshot.size, "r") : NULL;
    bool found = file && nic_parse_counters(file, name, totals);

    if (file)
        fclose(file);
    return found;
}

bool nic_read_counters(const char *name, time_ms now, struct probe_realtime *totals,
                       struct error *error)
{
    if (snapshot.taken_at == now && find_counters(name, totals))
        return true;
    if (!take_snapshot(now))
        return error_set(error, "cannot read " COUNTERS_PATH ": %s", strerror(errno));
    return find_counters(name, totals) || error_set(error, "there is no interface %s", name);
}

struct traffic nic_traffic(const struct nic *dev, const struct probe_realtime *before,
                           const struct probe_realtime *now)
{
    struct traffic traffic = traffic_since(before, now);

    traffic.rx_bytes = MAX(traffic.rx_bytes - traffic.rx_packets * dev->rx_header_bytes, 0);
    traffic.tx_bytes = MAX(traffic.tx_bytes - traffic.tx_packets * dev->tx_header_bytes, 0);
    return traffic;
}
