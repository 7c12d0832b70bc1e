#include "gzip.h"

#include <dlfcn.h>
#include <errno.h>
#include <zlib.h>

#define GZIP_WINDOW_BITS (16 + MAX_WBITS)

/* zlib is loaded on demand, so that a router need not have it. */
struct gzip {
    __typeof__(inflateInit2_) *init;
    __typeof__(inflate) *inflate;
    __typeof__(inflateReset) *reset;
    __typeof__(inflateEnd) *end;

    FILE *packed;
    z_stream stream;
    bool between_members;
    uint8_t input[16384];
};

static bool load_library(struct gzip *gzip)
{
    void *handle = dlopen("libz.so.1", RTLD_NOW);

#define FIND(field, name) (gzip->field = (__typeof__(gzip->field))dlsym(handle, name))
    return handle && FIND(init, "inflateInit2_") && FIND(inflate, "inflate") &&
           FIND(reset, "inflateReset") && FIND(end, "inflateEnd");
}

static ssize_t read_unpacked(void *cookie, char *buffer, size_t size)
{
    struct gzip *gzip = cookie;
    z_stream *stream = &gzip->stream;
    uInt wanted = (uInt)MIN(size, INT32_MAX);

    stream->next_out = (Bytef *)buffer;
    stream->avail_out = wanted;
    while (stream->avail_out == wanted) {
        if (!stream->avail_in) {
            stream->next_in = gzip->input;
            stream->avail_in = (uInt)fread(gzip->input, 1, sizeof(gzip->input), gzip->packed);
        }

        /* Files that were joined have several members, and some writers pad with zeroes. */
        if (gzip->between_members && (!stream->avail_in || *stream->next_in != GZIP_FIRST_BYTE))
            return 0;

        int status = gzip->inflate(stream, Z_NO_FLUSH);

        gzip->between_members = status == Z_STREAM_END;
        if (gzip->between_members) {
            gzip->reset(stream);
        } else if (status != Z_OK && stream->avail_out == wanted) {
            errno = status == Z_BUF_ERROR ? ENODATA : EBADMSG;
            return -1;
        }
    }
    return (ssize_t)(wanted - stream->avail_out);
}

static int close_unpacked(void *cookie)
{
    struct gzip *gzip = cookie;

    gzip->end(&gzip->stream);
    free(gzip);
    return 0;
}

FILE *gzip_open(FILE *packed, struct error *error)
{
    struct gzip *gzip = calloc(1, sizeof(*gzip));

    if (gzip && !load_library(gzip)) {
        error_set(error, "cannot load zlib: %s", dlerror());
        free(gzip);
        return NULL;
    }
    error_set(error, "out of memory");
    if (!gzip ||
        gzip->init(&gzip->stream, GZIP_WINDOW_BITS, ZLIB_VERSION, sizeof(z_stream)) != Z_OK) {
        free(gzip);
        return NULL;
    }
    gzip->packed = packed;

    FILE *file = fopencookie(
        gzip, "r", (cookie_io_functions_t){.read = read_unpacked, .close = close_unpacked});

    if (!file)
        close_unpacked(gzip);
    return file;
}
