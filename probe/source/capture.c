#include "qolsr/capture.h"

#include <dlfcn.h>
#include <errno.h>
#include <pcap/pcap.h>
#include <stdio_ext.h>
#include <sys/stat.h>

#define SNAP_BYTES        256 /* the longest radiotap headers are about 160 */
#define RING_BYTES        (512 * 1024)
#define FILE_BUFFER_BYTES 65536

#define HOW_TO_CAPTURE                                                                             \
    "Capture on a monitor interface: iw dev wlan0 interface add mon0 type monitor; "               \
    "ip link set mon0 up; tcpdump -i mon0 -s 256 -w FILE"

/*
 * libpcap is loaded on demand. With D-Bus and all that it brings, it would otherwise take a quarter
 * of the private memory of every daemon, though most never capture.
 */
// clang-format off
#define EACH_FUNCTION(X)                                                                           \
    X(activate) X(close) X(create) X(datalink) X(datalink_val_to_description_or_dlt) X(file)       \
    X(fopen_offline) X(geterr) X(next_ex) X(set_buffer_size) X(set_immediate_mode) X(set_snaplen)  \
    X(setnonblock) X(stats) X(statustostr)
// clang-format on

struct library {
#define DECLARE(name) __typeof__(pcap_##name) *(name);
    EACH_FUNCTION(DECLARE)
};

struct capture {
    struct library lib;
    pcap_t *pcap;
    off_t file_bytes;
    unsigned dropped;
    char buffer[]; /* of a file */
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

void capture_close(struct capture *capture)
{
    if (capture && capture->pcap)
        capture->lib.close(capture->pcap);
    free(capture);
}

static bool check_link_type(const struct capture *capture, const char *name, const char *advice,
                            struct error *error)
{
    int type = capture->lib.datalink(capture->pcap);

    return type == DLT_IEEE802_11_RADIO ||
           error_set(error, "%s has the link type \"%s\", but airtime needs radiotap headers. %s",
                     name, capture->lib.datalink_val_to_description_or_dlt(type), advice);
}

static bool start_file(struct capture *capture, FILE *file, const char *path, struct error *error)
{
    char cause[PCAP_ERRBUF_SIZE];
    struct stat status;

    if (fstat(fileno(file), &status) == 0 && S_ISREG(status.st_mode))
        capture->file_bytes = status.st_size;
    if (file != stdin)
        setvbuf(file, capture->buffer, _IOFBF, FILE_BUFFER_BYTES);
    __fsetlocking(file, FSETLOCKING_BYCALLER);

    int first = ungetc(getc(file), file);

    capture->pcap = capture->lib.fopen_offline(file, cause);
    if (capture->pcap)
        return check_link_type(capture, path, HOW_TO_CAPTURE, error);
    if (first == 0x1f)
        error_set(error, "%s is compressed; try: zcat %s | qolsr probe --pcap -", path, path);
    else if (first == EOF && !ferror(file))
        error_set(error, "%s is empty", path);
    else
        error_set(error, "%s is not a pcap or pcapng file: %s", path, cause);
    fclose(file);
    return false;
}

struct capture *capture_open_file(const char *path, struct error *error)
{
    struct capture *capture = calloc(1, sizeof(*capture) + FILE_BUFFER_BYTES);

    if (capture && !load_library(&capture->lib, error)) {
        capture_close(capture);
        return NULL;
    }

    FILE *file = !capture ? NULL : strcmp(path, "-") == 0 ? stdin : fopen(path, "rbe");

    if (!file)
        error_set(error, "cannot open %s: %s", path, strerror(errno));
    else if (start_file(capture, file, path, error))
        return capture;
    capture_close(capture);
    return NULL;
}

static bool start_live(struct capture *capture, const char *iface, struct error *error)
{
    char cause[PCAP_ERRBUF_SIZE];
    pcap_t *pcap = capture->pcap = capture->lib.create(iface, cause);

    if (!pcap)
        return error_set(error, "cannot capture on %s: %s", iface, cause);

    /* Each frame is there at once for a reader that comes on its own time, and is not woken. */
    capture->lib.set_immediate_mode(pcap, 1);
    capture->lib.set_snaplen(pcap, SNAP_BYTES);
    capture->lib.set_buffer_size(pcap, RING_BYTES);

    int status = capture->lib.activate(pcap);

    if (status == PCAP_ERROR_PERM_DENIED)
        return error_set(error, "capturing on %s needs root or CAP_NET_RAW", iface);
    if (status < 0)
        return error_set(error, "cannot capture on %s: %s", iface,
                         status == PCAP_ERROR ? capture->lib.geterr(pcap)
                                              : capture->lib.statustostr(status));
    if (capture->lib.setnonblock(pcap, 1, cause) < 0)
        return error_set(error, "cannot capture on %s: %s", iface, cause);
    return check_link_type(capture, iface, "It is not a monitor interface", error);
}

struct capture *capture_open_live(const char *iface, struct error *error)
{
    struct capture *capture = calloc(1, sizeof(*capture));

    if (!capture)
        error_set(error, "out of memory");
    else if (load_library(&capture->lib, error) && start_live(capture, iface, error))
        return capture;
    capture_close(capture);
    return NULL;
}

enum capture_result capture_next(struct capture *capture, struct frame *frame, int64_t *time_us,
                                 struct error *error)
{
    struct pcap_pkthdr *header;
    const u_char *data;
    int status = capture->lib.next_ex(capture->pcap, &header, &data);

    if (status == 1) {
        /* Seconds are 32 bits without a sign in pcap, and could be anything in pcapng. */
        *time_us = (int64_t)(uint32_t)header->ts.tv_sec * 1000000 + header->ts.tv_usec;
        radiotap_parse(data, header->caplen, header->len, frame);
        return CAPTURE_FRAME;
    }
    if (status == 0 || status == PCAP_ERROR_BREAK)
        return CAPTURE_END;

    FILE *file = capture->lib.file(capture->pcap);

    error_set(error, "%s", capture->lib.geterr(capture->pcap));
    return file && feof(file) ? CAPTURE_TRUNCATED : CAPTURE_FAILED;
}

double capture_progress(const struct capture *capture)
{
    if (capture->file_bytes <= 0)
        return 0;
    return (double)ftello(capture->lib.file(capture->pcap)) / (double)capture->file_bytes;
}

uint32_t capture_dropped(struct capture *capture)
{
    struct pcap_stat statistics;
    unsigned before = capture->dropped;

    if (capture->lib.stats(capture->pcap, &statistics) == 0)
        capture->dropped = statistics.ps_drop;
    return capture->dropped - before;
}
