/* What the libFuzzer targets share. */
#ifndef QOLSR_FUZZ_H
#define QOLSR_FUZZ_H

#include <sys/mman.h>
#include <unistd.h>

#include "qolsr/cursor.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Ends the run as a finding. */
#define INSIST(condition)                                                                          \
    ((condition) ? (void)0 : (fprintf(stderr, "not so: %s\n", #condition), abort()))

/* The path of a file with this content, good until the next call. */
static inline const char *as_file(const uint8_t *data, size_t size)
{
    static char path[32];
    static int fd = -1;

    if (fd < 0) {
        fd = memfd_create("input", 0);
        snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
    }
    INSIST(ftruncate(fd, 0) == 0 && pwrite(fd, data, size, 0) == (ssize_t)size);
    return path;
}

/* The next record: a length of two bytes and that many. A copy, so that ASan sees its end. */
static inline uint8_t *next_record(struct reader *in, size_t *size)
{
    size_t length = get_u16(in);
    struct reader record = get_part(in, MIN(length, in->left));
    uint8_t *copy = malloc(MAX(record.left, 1));

    INSIST(copy);
    memcpy(copy, record.data, record.left);
    *size = record.left;
    return copy;
}

#endif
