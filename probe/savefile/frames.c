/* The capture that reads a file. */
#include "headers.h"
#include "probe/source/capture_kind.h"

#define HOW_TO_CAPTURE                                                                             \
    "Capture on a monitor interface: iw dev wlan0 interface add mon0 type monitor; "               \
    "ip link set mon0 up; tcpdump -i mon0 -s 256 -w FILE"

struct saved {
    struct capture capture;
    struct savefile *file;
    bool has_fcs[SAVEFILE_MAX_INTERFACES];
    struct capture_origin origin;

    /* Opening reads up to the first frame, to learn whether the file is of any use. */
    bool is_ahead;
    enum capture_result result;
    struct frame frame;
    int64_t time_us;
    struct error cause;
};

static enum capture_result read_frame(struct saved *saved, struct frame *frame, int64_t *time_us,
                                      struct error *error)
{
    struct record record;
    enum savefile_result result;

    while ((result = savefile_next(saved->file, &record, error)) == SAVEFILE_RECORD) {
        unsigned link_type = headers_parse(&record, &saved->has_fcs[record.interface], frame);

        if (headers_have_rates(link_type)) {
            saved->origin.interface = record.interface;
            *time_us = record.time_us;
            return CAPTURE_FRAME;
        }
        saved->origin.skipped++;
        saved->origin.skipped_link_type = link_type;
    }
    return result == SAVEFILE_END         ? CAPTURE_END
           : result == SAVEFILE_TRUNCATED ? CAPTURE_TRUNCATED
                                          : CAPTURE_FAILED;
}

static enum capture_result next_saved(struct capture *capture, struct frame *frame,
                                      int64_t *time_us, struct error *error)
{
    struct saved *saved = (struct saved *)capture;

    if (!saved->is_ahead)
        return read_frame(saved, frame, time_us, error);
    saved->is_ahead = false;
    *frame = saved->frame;
    *time_us = saved->time_us;
    *error = saved->cause;
    return saved->result;
}

static void close_saved(struct capture *capture)
{
    savefile_close(((struct saved *)capture)->file);
    free(capture);
}

static bool declares_radio(const struct savefile *file, unsigned *link_type)
{
    unsigned count = 0;

    while (savefile_link_type(file, count, link_type) && !headers_have_rates(*link_type))
        count++;
    return !count || headers_have_rates(*link_type);
}

static bool start(struct saved *saved, const char *name, struct error *error)
{
    unsigned link_type = 0;

    /* A pcap file has one link type, and a pipe from tcpdump would never end. */
    if (declares_radio(saved->file, &link_type)) {
        saved->is_ahead = true;
        saved->result = read_frame(saved, &saved->frame, &saved->time_us, &saved->cause);
        if (saved->result == CAPTURE_FRAME ||
            (!saved->origin.skipped && declares_radio(saved->file, &link_type)))
            return true;
    }
    return capture_refuse(name, saved->origin.skipped ? saved->origin.skipped_link_type : link_type,
                          HOW_TO_CAPTURE, error);
}

struct capture *capture_open_file(const char *path, struct error *error)
{
    struct saved *saved = calloc(1, sizeof(*saved));

    if (!saved) {
        error_set(error, "out of memory");
        return NULL;
    }
    saved->capture = (struct capture){next_saved, close_saved};
    saved->file = savefile_open(path, error);
    if (saved->file && start(saved, strcmp(path, "-") != 0 ? path : "standard input", error))
        return &saved->capture;
    close_saved(&saved->capture);
    return NULL;
}

double capture_progress(const struct capture *capture)
{
    return capture->next == next_saved ? savefile_progress(((const struct saved *)capture)->file)
                                       : 0;
}

struct capture_origin capture_origin(const struct capture *capture)
{
    return capture->next == next_saved ? ((const struct saved *)capture)->origin
                                       : (struct capture_origin){0};
}
