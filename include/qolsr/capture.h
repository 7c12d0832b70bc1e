/* 802.11 frames with their rates, from a file (see savefile.h) or from a monitor interface. */
#ifndef QOLSR_CAPTURE_H
#define QOLSR_CAPTURE_H

#include "qolsr/radiotap.h"

/* About as many frames as a live capture holds between two reads. */
#define CAPTURE_BACKLOG 1500

struct capture;

/* "-" is standard input. */
struct capture *capture_open_file(const char *path, struct error *error);

/* Headers only. Reading never blocks. */
struct capture *capture_open_live(const char *iface, struct error *error);

void capture_close(struct capture *capture);

enum capture_result {
    CAPTURE_FRAME,     /* also a malformed one, which is all zeroes */
    CAPTURE_END,       /* of the file, or of what has arrived */
    CAPTURE_TRUNCATED, /* the file ends within a record */
    CAPTURE_FAILED,    /* `error` says why */
};

enum capture_result capture_next(struct capture *capture, struct frame *frame, int64_t *time_us,
                                 struct error *error);

/* How much of a file has been read, from 0 to 1; 0 if its size is unknown. */
double capture_progress(const struct capture *capture);

/* Of a file, as far as it has been read. */
struct capture_origin {
    unsigned interface; /* of the latest frame */
    uint64_t skipped;   /* records of other interfaces, whose link type has no rates */
    unsigned skipped_link_type;
};

struct capture_origin capture_origin(const struct capture *capture);

/* libpcap's words for a file's link type, and its number. */
void capture_name_link_type(unsigned link_type, char *text, size_t size);

/* Frames that the kernel had no room for since the previous call. */
uint32_t capture_dropped(struct capture *capture);

#endif
