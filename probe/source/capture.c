/* The capture that listens on a monitor interface. */
#include <dlfcn.h>
#include <pcap/pcap.h>

#include "capture_kind.h"

#define SNAP_BYTES 256 /* the longest radiotap headers are about 160 */
#define RING_BYTES (512 * 1024)

#define LINKTYPE_RAW 101 /* the one common link type whose number in a file is not libpcap's */

/*
 * libpcap is loaded on demand. With D-Bus and all that it brings, it would otherwise take a quarter
 * of the private memory of every daemon, though most never capture.
 */
// clang-format off
#define EACH_FUNCTION(X)                                                                           \
    X(activate) X(close) X(create) X(datalink) X(datalink_val_to_description) X(geterr) X(next_ex) \
    X(set_buffer_size) X(set_immediate_mode) X(set_snaplen) X(setnonblock) X(stats) X(statustostr)
// clang-format on

struct library {
#define DECLARE(name) __typeof__(pcap_##name) *(name);
    EACH_FUNCTION(DECLARE)
};

struct live {
    struct capture capture;
    struct library lib;
    pcap_t *pcap;
    unsigned dropped;
};

/* Once loaded, it stays. */
static bool load_library(struct library *lib, struct error *error)
{
    /* Debian keeps an older name for the same interface. */
    void *handle = dlopen("libpcap.so.1", RTLD_NOW);

    if (!handle)
        handle = dlopen("libpcap.so.0.8", RTLD_NOW);

#define FIND(name) &&(lib->name = (__typeof__(lib->name))dlsym(handle, "pcap_" #name))
    if (handle EACH_FUNCTION(FIND))
        return true;
    error_set(error, "cannot load libpcap: %s", dlerror());
    return false;
}

void capture_name_link_type(unsigned link_type, char *text, size_t size)
{
    struct library lib;
    const char *words = NULL;

    if (load_library(&lib, &(struct error){""}))
        words = lib.datalink_val_to_description(
            link_type == LINKTYPE_RAW ? DLT_RAW : (int)(link_type & INT32_MAX));
    if (words)
        snprintf(text, size, "\"%s\" (%u)", words, link_type);
    else
        snprintf(text, size, "%u", link_type);
}

bool capture_refuse(const char *name, unsigned link_type, const char *advice, struct error *error)
{
    char type[128];

    capture_name_link_type(link_type, type, sizeof(type));
    return error_set(
        error, "%s has the link type %s, but airtime needs radiotap, PPI or Prism headers. %s",
        name, type, advice);
}

static bool start_live(struct live *live, const char *iface, struct error *error)
{
    char cause[PCAP_ERRBUF_SIZE];
    pcap_t *pcap = live->pcap = live->lib.create(iface, cause);

    if (!pcap)
        return error_set(error, "cannot capture on %s: %s", iface, cause);

    /* Each frame is there at once for a reader that comes on its own time, and is not woken. */
    live->lib.set_immediate_mode(pcap, 1);
    live->lib.set_snaplen(pcap, SNAP_BYTES);
    live->lib.set_buffer_size(pcap, RING_BYTES);

    int status = live->lib.activate(pcap);

    if (status == PCAP_ERROR_PERM_DENIED)
        return error_set(error, "capturing on %s needs root or CAP_NET_RAW", iface);
    if (status < 0)
        return error_set(error, "cannot capture on %s: %s", iface,
                         status == PCAP_ERROR ? live->lib.geterr(pcap)
                                              : live->lib.statustostr(status));
    if (live->lib.setnonblock(pcap, 1, cause) < 0)
        return error_set(error, "cannot capture on %s: %s", iface, cause);

    int link_type = live->lib.datalink(pcap);

    return link_type == DLT_IEEE802_11_RADIO ||
           capture_refuse(iface, (unsigned)link_type, "It is not a monitor interface", error);
}

static enum capture_result next_live(struct capture *capture, struct frame *frame, int64_t *time_us,
                                     struct error *error)
{
    struct live *live = (struct live *)capture;
    struct pcap_pkthdr *header;
    const u_char *data;
    int status = live->lib.next_ex(live->pcap, &header, &data);

    if (status == 1) {
        *time_us = (int64_t)(uint32_t)header->ts.tv_sec * 1000000 + header->ts.tv_usec;
        radiotap_parse(data, header->caplen, header->len, frame);
        return CAPTURE_FRAME;
    }
    if (status == 0)
        return CAPTURE_END;
    error_set(error, "%s", live->lib.geterr(live->pcap));
    return CAPTURE_FAILED;
}

static void close_live(struct capture *capture)
{
    struct live *live = (struct live *)capture;

    if (live->pcap)
        live->lib.close(live->pcap);
    free(live);
}

struct capture *capture_open_live(const char *iface, struct error *error)
{
    struct live *live = calloc(1, sizeof(*live));

    if (!live) {
        error_set(error, "out of memory");
        return NULL;
    }
    live->capture = (struct capture){next_live, close_live};
    if (load_library(&live->lib, error) && start_live(live, iface, error))
        return &live->capture;
    close_live(&live->capture);
    return NULL;
}

enum capture_result capture_next(struct capture *capture, struct frame *frame, int64_t *time_us,
                                 struct error *error)
{
    return capture->next(capture, frame, time_us, error);
}

void capture_close(struct capture *capture)
{
    if (capture)
        capture->close(capture);
}

uint32_t capture_dropped(struct capture *capture)
{
    struct live *live = (struct live *)capture;
    struct pcap_stat statistics;

    if (capture->next != next_live || live->lib.stats(live->pcap, &statistics) != 0)
        return 0;

    unsigned before = live->dropped;

    live->dropped = statistics.ps_drop;
    return live->dropped - before;
}
