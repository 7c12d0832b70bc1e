/*
 * The records of a pcap or pcapng file, which may be compressed with gzip. libpcap cannot do this:
 * it refuses a file whose interfaces differ in link type or snap length.
 */
#ifndef QOLSR_SAVEFILE_H
#define QOLSR_SAVEFILE_H

#include "qolsr/base.h"

#define SAVEFILE_MAX_INTERFACES   256 /* in a section */
#define SAVEFILE_MAX_RECORD_BYTES 262144

struct record {
    unsigned interface;
    unsigned link_type; /* a LINKTYPE_ value, as in the file */
    int64_t time_us;
    const uint8_t *data; /* until the next call */
    size_t captured, length;
};

enum savefile_result {
    SAVEFILE_RECORD,
    SAVEFILE_END,
    SAVEFILE_TRUNCATED, /* the file ends within a record */
    SAVEFILE_FAILED,
};

struct savefile;

/* "-" is standard input. */
struct savefile *savefile_open(const char *path, struct error *error);

/* Takes over `stream`, even on failure. `name` is for messages. */
struct savefile *savefile_open_stream(FILE *stream, const char *name, struct error *error);
void savefile_close(struct savefile *file);

/* `error` says why a file is truncated or has failed. */
enum savefile_result savefile_next(struct savefile *file, struct record *record,
                                   struct error *error);

/* The link type of an interface that the file has declared so far; false past the last. */
bool savefile_link_type(const struct savefile *file, unsigned interface, unsigned *link_type);

/* How much has been read, from 0 to 1; 0 if the size is unknown. */
double savefile_progress(const struct savefile *file);

#endif
