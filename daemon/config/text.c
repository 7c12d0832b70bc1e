/* Text files as people save them, and words as people misspell them. */
#include "qolsr/text.h"

#include <ctype.h>
#include <errno.h>

#define READ_STEP       4096
#define MAX_WORD_LENGTH 64

struct bytes {
    ARRAY(uint8_t) of;
};

struct encoding {
    size_t unit_size;
    bool big_endian;
};

static bool read_stream(FILE *file, const char *name, size_t max_bytes, struct bytes *bytes,
                        struct error *error)
{
    while (!feof(file)) {
        if (!ARRAY_RESERVE(bytes->of, bytes->of.count + READ_STEP))
            return error_set(error, "%s: out of memory", name);
        bytes->of.count += fread(bytes->of.items + bytes->of.count, 1, READ_STEP, file);
        if (ferror(file))
            return error_set(error, "%s: %s", name, strerror(errno));
        if (bytes->of.count > max_bytes)
            return error_set(error, "%s: larger than the limit of %zu bytes", name, max_bytes);
    }
    return true;
}

/* Without a mark, the zero bytes that ASCII characters get in the wide encodings tell them. */
static struct encoding detect_encoding(const uint8_t *data, size_t size)
{
    size_t zeros[4] = {0};

    for (size_t i = 0; i < size; i++)
        zeros[i % 4] += !data[i];

    size_t even = zeros[0] + zeros[2], odd = zeros[1] + zeros[3];

    if (size >= 4 && zeros[3] == size / 4 && zeros[2] > size / 8)
        return (struct encoding){4, false};
    if (size >= 4 && zeros[0] >= size / 4 && zeros[1] > size / 8)
        return (struct encoding){4, true};
    if (size >= 2 && data[0] + data[1] == 0xff + 0xfe)
        return (struct encoding){2, data[0] == 0xfe};
    if (size % 2 == 0 && MAX(even, odd) > size / 8)
        return (struct encoding){2, even > odd};
    return (struct encoding){1, false};
}

static uint32_t read_unit(const uint8_t *data, struct encoding encoding)
{
    uint32_t unit = 0;

    for (size_t i = 0; i < encoding.unit_size; i++)
        unit = unit << 8 | data[encoding.big_endian ? i : encoding.unit_size - 1 - i];
    return unit;
}

static char *put_utf8(char *out, uint32_t code)
{
    static const uint8_t lead[] = {0x00, 0xc0, 0xe0, 0xf0};
    int trailing = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);

    *out++ = (char)(lead[trailing] | code >> 6 * trailing);
    while (trailing--)
        *out++ = (char)(0x80 | (code >> 6 * trailing & 0x3f));
    return out;
}

/* False if the bytes are no text in this encoding. */
static bool to_utf8(const uint8_t *data, size_t size, struct encoding encoding, char *out)
{
    if (size % encoding.unit_size)
        return false;
    for (size_t at = 0; at < size; at += encoding.unit_size) {
        uint32_t code = read_unit(data + at, encoding);

        if (encoding.unit_size == 2 && code >> 10 == 0xd800 >> 10 && at + 2 < size &&
            read_unit(data + at + 2, encoding) >> 10 == 0xdc00 >> 10) {
            at += 2;
            code = 0x10000 + ((code & 0x3ff) << 10 | (read_unit(data + at, encoding) & 0x3ff));
        }
        if (!code || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
            return false;
        if (encoding.unit_size == 1)
            *out++ = (char)code;
        else
            out = put_utf8(out, code);
    }
    *out = '\0';
    return true;
}

/* The text must have room for one more character. */
static void tidy_lines(char *text)
{
    const char *in = text;
    char *out = text;

    while (strncmp(in, "\xef\xbb\xbf", 3) == 0)
        in += 3;
    while (*in) {
        size_t returns = strspn(in, "\r");

        if (!returns) {
            *out++ = *in++;
            continue;
        }
        if (in[returns] != '\n') {
            memset(out, '\n', returns);
            out += returns;
        }
        in += returns;
    }
    if (out > text && out[-1] == '\x1a') /* DOS's end of file */
        out--;
    if (out > text && out[-1] != '\n')
        *out++ = '\n';
    *out = '\0';
}

static char *decode(const uint8_t *data, size_t size, const char *name, struct error *error)
{
    /* Two bytes of UTF-16 become at most three. */
    char *text = calloc(size + size / 2 + 2, 1);

    if (!text) {
        error_set(error, "%s: out of memory", name);
        return NULL;
    }
    if (!to_utf8(data, size, detect_encoding(data, size), text)) {
        error_set(error, "%s: not text in UTF-8, UTF-16 or UTF-32", name);
        free(text);
        return NULL;
    }
    tidy_lines(text);
    return text;
}

char *text_read_file(const char *path, size_t max_bytes, struct error *error)
{
    bool is_stdin = strcmp(path, "-") == 0;
    const char *name = is_stdin ? "standard input" : path;
    FILE *file = is_stdin ? stdin : fopen(path, "rbe");
    struct bytes bytes = {0};
    char *text = NULL;

    if (!file) {
        error_set(error, "%s: %s", name, strerror(errno));
        return NULL;
    }
    if (read_stream(file, name, max_bytes, &bytes, error))
        text = decode(bytes.of.items, bytes.of.count, name, error);
    if (!is_stdin)
        fclose(file);
    ARRAY_FREE(bytes.of);
    return text;
}

static bool same_letter(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Insertions, deletions, changes and swaps of neighbours; letter case is free. */
static size_t edit_distance(const char *a, const char *b)
{
    size_t a_length = strnlen(a, MAX_WORD_LENGTH), b_length = strnlen(b, MAX_WORD_LENGTH);
    uint8_t cost[MAX_WORD_LENGTH + 1][MAX_WORD_LENGTH + 1];

    for (size_t i = 0; i <= a_length; i++) {
        for (size_t j = 0; j <= b_length; j++) {
            int best = (int)(i + j);

            if (i && j) {
                best = MIN(cost[i - 1][j], cost[i][j - 1]) + 1;
                best = MIN(best, cost[i - 1][j - 1] + !same_letter(a[i - 1], b[j - 1]));
            }
            if (i > 1 && j > 1 && same_letter(a[i - 1], b[j - 2]) &&
                same_letter(a[i - 2], b[j - 1]))
                best = MIN(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = (uint8_t)best;
        }
    }
    return cost[a_length][b_length];
}

const char *text_nearest(const char *word, const char *const *candidates, size_t count)
{
    size_t length = strnlen(word, MAX_WORD_LENGTH), least = SIZE_MAX;
    const char *nearest = NULL;

    for (size_t i = 0; i < count; i++) {
        size_t distance = edit_distance(word, candidates[i]);
        bool is_part = length >= 3 && strcasestr(candidates[i], word);

        if (distance < least && (distance <= (length + 1) / 3 || is_part)) {
            least = distance;
            nearest = candidates[i];
        }
    }
    return nearest;
}

/* The length of the UTF-8 sequence at `text` if it is well formed and no control; otherwise 0. */
static size_t printable_length(const uint8_t *text)
{
    static const uint32_t least[] = {0, 0, 0xa0, 0x800, 0x10000};
    size_t length = text[0] >= 0xf0 ? 4 : text[0] >= 0xe0 ? 3 : 2;
    uint32_t code = text[0] & (0xffU >> length);

    if (text[0] < 0xc0 || text[0] > 0xf4)
        return text[0] >= ' ' && text[0] <= '~';
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (text[i] & 0x3f);
    }
    return code >= least[length] && code <= 0x10ffff && code >> 11 != 0xd800 >> 11 ? length : 0;
}

char *text_escape(const char *text, char *buffer, size_t size)
{
    size_t used = 0;

    while (*text) {
        size_t length = printable_length((const uint8_t *)text);

        if (used + (length ? length : strlen("\\xff")) >= size)
            break;
        if (length)
            memcpy(buffer + used, text, length);
        else
            snprintf(buffer + used, size - used, "\\x%02x", (uint8_t)*text);
        used += length ? length : strlen("\\xff");
        text += length ? length : 1;
    }
    buffer[used] = '\0';
    return buffer;
}

bool text_is_printable(const char *text)
{
    size_t length;

    while ((length = printable_length((const uint8_t *)text)))
        text += length;
    return !*text;
}

bool error_escape(struct error *error)
{
    struct error raw = *error;

    text_escape(raw.text, error->text, sizeof(error->text));
    return false;
}

void text_append(char *buffer, size_t size, const char *format, ...)
{
    size_t used = strlen(buffer);
    va_list args;

    va_start(args, format);
    vsnprintf(buffer + used, size - used, format, args);
    va_end(args);
}
