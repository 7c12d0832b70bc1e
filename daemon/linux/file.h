/* Small files, read and written whole. Errors are errno values; 0 is success. */
#ifndef QOLSR_FILE_H
#define QOLSR_FILE_H

#include "qolsr/base.h"

/* The dot hides a file in the making from programs that read a whole folder, as dnsmasq can. */
#define FILE_TEMPORARY_PREFIX ".qolsr-"

/* Bytes, with a terminator after them, for the caller to free. */
struct buffer {
    char *data;
    size_t size;
};

/* Closes a stream from open_memstream(). False if memory ran short at any point. */
bool buffer_close(FILE *stream);

int file_read(const char *path, size_t max_bytes, struct buffer *contents);

/* The first line, without its end. False if there is none. */
bool file_read_line(const char *path, char *line, size_t size);

/*
 * Gives a file new contents, keeping its owner and mode, or creates it readable by all. That is
 * atomic unless the file is a mount point, has other names, or its folder takes no new file; then
 * it is rewritten in place. Either way a full disk leaves the old contents.
 *
 * A file that others write too has a `basis`: the contents that the new ones were made from. It is
 * synced to the disk, and left alone, with EAGAIN, if it has changed since. Otherwise pass NULL.
 */
int file_replace(const char *path, const struct buffer *contents, const struct buffer *basis);

#endif
