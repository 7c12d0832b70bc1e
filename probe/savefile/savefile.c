/* The formats are those of draft-ietf-opsawg-pcap and draft-ietf-opsawg-pcapng. */
#include "qolsr/savefile.h"

#include <errno.h>
#include <math.h>
#include <stdio_ext.h>
#include <sys/stat.h>

#include "gzip.h"
#include "probe/bytes.h"

#define PCAP_MICROSECONDS 0xa1b2c3d4
#define PCAP_NANOSECONDS  0xa1b23c4d
#define PCAP_PATCHED      0xa1b2cd34 /* by old Linux tools, with 8 more bytes before each record */
#define PCAPNG_BYTE_ORDER 0x1a2b3c4d

#define MAX_BLOCK_BYTES (16 << 20)

enum {
    BLOCK_INTERFACE = 1,
    BLOCK_OLD_PACKET = 2,
    BLOCK_SIMPLE_PACKET = 3,
    BLOCK_PACKET = 6,
    BLOCK_SECTION = 0x0a0d0d0a,
};

enum {
    OPTION_RESOLUTION = 9,
    OPTION_OFFSET = 14,
};

struct interface {
    unsigned link_type;
    uint32_t snap_bytes;
    uint64_t ticks_per_s, offset_s;
};

struct savefile {
    FILE *source, *stream; /* the same, unless it is compressed */
    off_t source_bytes;
    uint32_t magic;
    bool big_endian;
    struct interface interfaces[SAVEFILE_MAX_INTERFACES];
    unsigned interface_count;
    int64_t time_us; /* of the latest record */

    enum savefile_result stop; /* SAVEFILE_RECORD until reading has ended */
    struct error cause;
    uint8_t buffer[SAVEFILE_MAX_RECORD_BYTES + 4096]; /* with a block's fields and options */
};

static bool fail(struct savefile *file, const char *cause)
{
    file->stop = SAVEFILE_FAILED;
    return error_set(&file->cause, "%s", cause);
}

/* Reads the next bytes into the buffer. With `may_end`, the file is whole if it ends before them.
 */
static bool fetch(struct savefile *file, size_t size, bool may_end, struct reader *in)
{
    size_t got = fread(file->buffer, 1, size, file->stream);

    *in = (struct reader){file->buffer, got, false};
    if (got == size)
        return true;
    if (ferror(file->stream) && errno != ENODATA)
        return fail(file, errno == EBADMSG ? "its compressed data is damaged" : strerror(errno));
    file->stop = may_end && !got && !ferror(file->stream) ? SAVEFILE_END : SAVEFILE_TRUNCATED;
    return error_set(&file->cause, "it is truncated");
}

static uint16_t get16(const struct savefile *file, struct reader *in)
{
    return file->big_endian ? get_u16(in) : get_le16(in);
}

static uint32_t get32(const struct savefile *file, struct reader *in)
{
    return file->big_endian ? get_u32(in) : get_le32(in);
}

static uint64_t get64(const struct savefile *file, struct reader *in)
{
    uint64_t first = get32(file, in), second = get32(file, in);

    return file->big_endian ? first << 32 | second : second << 32 | first;
}

/* Seconds are cut to the 32 bits that pcap has, so that no difference of two times overflows. */
static int64_t time_us_of(const struct interface *interface, uint64_t ticks)
{
    uint64_t per_s = interface->ticks_per_s, part = ticks % per_s;
    uint64_t us = per_s <= UINT32_MAX ? part * 1000000 / per_s : part / (per_s / 1000000);

    return (int64_t)((uint32_t)(ticks / per_s + interface->offset_s) * UINT64_C(1000000) + us);
}

static bool read_pcap_header(struct savefile *file)
{
    struct reader in;

    if (!fetch(file, 20, false, &in))
        return false;
    get_part(&in, 16);
    file->interfaces[file->interface_count++] = (struct interface){
        .link_type = get32(file, &in) & 0xffff,
        .ticks_per_s = file->magic == PCAP_NANOSECONDS ? 1000000000 : 1000000,
    };
    return true;
}

static bool read_pcap_record(struct savefile *file, struct record *record)
{
    const struct interface *interface = &file->interfaces[0];
    struct reader in;

    if (!fetch(file, file->magic == PCAP_PATCHED ? 24 : 16, true, &in))
        return false;

    uint64_t ticks = get32(file, &in) * interface->ticks_per_s;

    record->time_us = time_us_of(interface, ticks + get32(file, &in));
    record->captured = get32(file, &in);
    record->length = get32(file, &in);
    record->data = file->buffer;
    if (record->captured > SAVEFILE_MAX_RECORD_BYTES)
        return fail(file, "a record has an impossible length");
    return fetch(file, record->captured, false, &in);
}

/* The rest of a block, of which `done` bytes have been read. One too long for the buffer is empty.
 */
static bool read_body(struct savefile *file, uint32_t length, uint32_t done, struct reader *body)
{
    if (length < done + 4 || length % 4 || length > MAX_BLOCK_BYTES)
        return fail(file, "a block has an impossible length");
    for (size_t left = length - done; left; left -= body->left)
        if (!fetch(file, MIN(left, sizeof(file->buffer)), false, body))
            return false;
    body->left = body->left == length - done ? body->left - 4 : 0;
    return true;
}

/* Each section has its own byte order and interfaces. */
static bool read_section(struct savefile *file)
{
    struct reader in;

    if (!fetch(file, 8, false, &in))
        return false;

    struct reader length = get_part(&in, 4);
    uint32_t mark = get_u32(&in);

    file->big_endian = mark == PCAPNG_BYTE_ORDER;
    file->interface_count = 0;
    if (!file->big_endian && __builtin_bswap32(mark) != PCAPNG_BYTE_ORDER)
        return fail(file, "a section has no byte order");
    return read_body(file, get32(file, &length), 12, &in);
}

static bool add_interface(struct savefile *file, struct reader *body)
{
    struct interface interface = {.link_type = get16(file, body), .ticks_per_s = 1000000};

    get_part(body, 2);
    interface.snap_bytes = get32(file, body);
    while (body->left) {
        unsigned option = get16(file, body), size = get16(file, body);
        struct reader value = get_part(body, (size + 3) & ~3U);

        if (option == OPTION_OFFSET) {
            interface.offset_s = get64(file, &value);
        } else if (option == OPTION_RESOLUTION) {
            unsigned code = get_u8(&value);

            interface.ticks_per_s =
                (uint64_t)(MIN(pow(code & 0x80 ? 2 : 10, code & 0x7f), 1e19) + 0.5);
        }
    }
    if (body->overrun)
        return fail(file, "the description of an interface is damaged");
    if (file->interface_count == SAVEFILE_MAX_INTERFACES)
        return fail(file, "it has more than 256 interfaces");
    file->interfaces[file->interface_count++] = interface;
    return true;
}

static bool take_packet(struct savefile *file, uint32_t type, struct reader *body,
                        struct record *record)
{
    if (type == BLOCK_PACKET) {
        record->interface = get32(file, body);
    } else if (type == BLOCK_OLD_PACKET) {
        record->interface = get16(file, body);
        get_part(body, 2);
    }
    if (record->interface >= file->interface_count)
        return fail(file, "a record is of an interface that is not described");

    const struct interface *interface = &file->interfaces[record->interface];

    if (type == BLOCK_SIMPLE_PACKET) {
        record->time_us = file->time_us; /* it has none of its own */
        record->length = get32(file, body);
        record->captured =
            MIN(record->length, interface->snap_bytes ? interface->snap_bytes : body->left);
    } else {
        uint64_t high = get32(file, body);

        record->time_us = time_us_of(interface, high << 32 | get32(file, body));
        record->captured = get32(file, body);
        record->length = get32(file, body);
    }
    record->data = get_part(body, record->captured).data;
    return !body->overrun || fail(file, "a record has an impossible length");
}

static bool read_pcapng_record(struct savefile *file, struct record *record)
{
    struct reader in;

    while (file->stop == SAVEFILE_RECORD && fetch(file, 4, true, &in)) {
        uint32_t type = get32(file, &in);

        if (type == BLOCK_SECTION)
            read_section(file);
        else if (!fetch(file, 4, false, &in) || !read_body(file, get32(file, &in), 8, &in))
            break;
        else if (type == BLOCK_INTERFACE)
            add_interface(file, &in);
        else if (type == BLOCK_PACKET || type == BLOCK_OLD_PACKET || type == BLOCK_SIMPLE_PACKET)
            return take_packet(file, type, &in, record);
    }
    return false;
}

enum savefile_result savefile_next(struct savefile *file, struct record *record,
                                   struct error *error)
{
    *record = (struct record){0};
    if (file->stop != SAVEFILE_RECORD ||
        !(file->magic == BLOCK_SECTION ? read_pcapng_record : read_pcap_record)(file, record)) {
        *error = file->cause;
        return file->stop;
    }
    record->link_type = file->interfaces[record->interface].link_type;
    file->time_us = record->time_us;
    return SAVEFILE_RECORD;
}

static bool is_pcap(uint32_t magic)
{
    return magic == PCAP_MICROSECONDS || magic == PCAP_NANOSECONDS || magic == PCAP_PATCHED;
}

/* The program that unpacks a file which begins so; NULL if there is none. */
static const char *unpacker_of(uint32_t magic)
{
    if (magic >> 8 == 0x425a68)
        return "bzcat";
    if (magic >> 16 == 0x1f8b)
        return "zcat";
    return magic == 0x28b52ffd   ? "zstdcat"
           : magic == 0xfd377a58 ? "xzcat"
           : magic == 0x04224d18 ? "lz4cat"
                                 : NULL;
}

static bool read_header(struct savefile *file, const char *name, struct error *error)
{
    struct reader in;

    if (fetch(file, 4, true, &in)) {
        uint32_t magic = get_u32(&in);

        if (unpacker_of(magic))
            return error_set(error, "%s is compressed; pass it through %s, and give - as the file",
                             name, unpacker_of(magic));
        file->big_endian = is_pcap(magic);
        file->magic = file->big_endian ? magic : __builtin_bswap32(magic);
        if (is_pcap(file->magic)           ? read_pcap_header(file)
            : file->magic == BLOCK_SECTION ? read_section(file)
                                           : fail(file, "its format is unknown"))
            return true;
    }
    if (file->stop == SAVEFILE_END)
        return error_set(error, "%s is empty", name);
    return error_set(error, "%s is not a pcap or pcapng file: %s", name, file->cause.text);
}

struct savefile *savefile_open_stream(FILE *stream, const char *name, struct error *error)
{
    struct savefile *file = calloc(1, sizeof(*file));
    struct stat status;
    struct error cause;

    if (!file) {
        error_set(error, "out of memory");
        fclose(stream);
        return NULL;
    }
    if (fstat(fileno(stream), &status) == 0 && S_ISREG(status.st_mode))
        file->source_bytes = status.st_size;
    file->source = stream;
    file->stream =
        ungetc(getc(stream), stream) == GZIP_FIRST_BYTE ? gzip_open(stream, &cause) : stream;
    if (!file->stream) {
        error_set(error, "cannot unpack %s: %s", name, cause.text);
    } else {
        __fsetlocking(file->stream, FSETLOCKING_BYCALLER);
        if (read_header(file, name, error))
            return file;
    }
    savefile_close(file);
    return NULL;
}

struct savefile *savefile_open(const char *path, struct error *error)
{
    if (!strcmp(path, "-"))
        return savefile_open_stream(stdin, "standard input", error);

    FILE *stream = fopen(path, "rbe");

    if (!stream)
        error_set(error, "cannot open %s: %s", path, strerror(errno));
    return stream ? savefile_open_stream(stream, path, error) : NULL;
}

void savefile_close(struct savefile *file)
{
    if (!file)
        return;
    if (file->stream && file->stream != file->source)
        fclose(file->stream);
    fclose(file->source);
    free(file);
}

bool savefile_link_type(const struct savefile *file, unsigned interface, unsigned *link_type)
{
    if (interface < file->interface_count)
        *link_type = file->interfaces[interface].link_type;
    return interface < file->interface_count;
}

double savefile_progress(const struct savefile *file)
{
    return file->source_bytes > 0 ? (double)ftello(file->source) / (double)file->source_bytes : 0;
}
