#include "figure.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "qolsr/number.h"

#define MAX_KBPS 1e9
#define BLANKS   " \t"

enum key {
    KEY_AVAILABLE,
    KEY_CAPACITY,
    KEY_BUSY,
    KEY_IDLE,
    KEYS,
};

static const struct {
    const char *name;
    bool percent;
} keys[KEYS] = {
    [KEY_AVAILABLE] = {"available_kbps", false},
    [KEY_CAPACITY] = {"capacity_kbps", false},
    [KEY_BUSY] = {"busy_percent", true},
    [KEY_IDLE] = {"idle_percent", true},
};

struct values {
    double of[KEYS];
    bool has[KEYS];
};

/*
 * All that matters in the file is ASCII, so dropping a byte-order mark and zero bytes decodes
 * UTF-8, UTF-16 and UTF-32 alike. Other bytes become '?', which is safe to show.
 */
static void to_ascii(const char *bytes, size_t size, char *text)
{
    size_t length = 0;

    for (size_t i = 0; i < size; i++) {
        unsigned char c = (unsigned char)bytes[i];

        if (!c || (!length && strchr("\xef\xbb\xbf\xfe\xff", c)))
            continue;
        if (c == '\r' && memchr(bytes + i, '\n', MIN(size - i, 5)))
            continue;
        if (c == '\r' || c == '\n')
            text[length++] = '\n';
        else
            text[length++] = (char)(c == '\t' || (c >= ' ' && c <= '~') ? c : '?');
    }
    text[length] = '\0';
}

static char *trim(char *text)
{
    size_t length = strlen(text);

    while (length && strchr(BLANKS, text[length - 1]))
        text[--length] = '\0';
    return text + strspn(text, BLANKS);
}

/* What a unit multiplies by; 0 if it does not suit the key. */
static double unit_scale(const char *unit, bool percent)
{
    static const struct {
        const char *name;
        double scale;
    } units[] = {{"kbit/s", 1}, {"kbps", 1},     {"Mbit/s", 1e3},
                 {"Mbps", 1e3}, {"Gbit/s", 1e6}, {"Gbps", 1e6}};

    if (!*unit || (percent && !strcmp(unit, "%")))
        return 1;
    for (size_t i = 0; !percent && i < ARRAY_SIZE(units); i++)
        if (!strcasecmp(unit, units[i].name))
            return units[i].scale;
    return 0;
}

static bool parse_value(enum key key, const char *text, struct values *values)
{
    double number;
    const char *unit = number_scan(text, &number);
    double scale = unit ? unit_scale(unit + strspn(unit, BLANKS), keys[key].percent) : 0;

    values->of[key] = number * scale;
    values->has[key] = true;
    return isdigit((unsigned char)text[*text == '.']) && scale > 0 &&
           values->of[key] <= (keys[key].percent ? 100 : MAX_KBPS);
}

static bool parse_line(char *line, unsigned number, struct values *values, struct error *error)
{
    enum key key = KEY_AVAILABLE;

    line[strcspn(line, "#")] = '\0';
    line = trim(line);
    if (!*line)
        return true;
    if (isalpha((unsigned char)*line)) {
        size_t length = strcspn(line, ":=" BLANKS);

        while (key < KEYS &&
               (length != strlen(keys[key].name) || strncasecmp(line, keys[key].name, length)))
            key++;
        if (key == KEYS)
            return true; /* a driver may keep other things in the file */
        line += length + strspn(line + length, ":=" BLANKS);
    }
    if (values->has[key])
        return error_set(error, "line %u gives %s a second time", number, keys[key].name);
    return parse_value(key, line, values) ||
           error_set(error, "line %u: \"%.24s\" is not %s", number, line,
                     keys[key].percent ? "a percentage from 0 to 100"
                                       : "a number of kbit/s from 0 to 1000000000");
}

static struct figure figure_of(const struct values *values)
{
    const double *of = values->of;
    const bool *has = values->has;
    double capacity_kbps = MAX(of[KEY_CAPACITY], of[KEY_AVAILABLE]);
    struct figure figure = {.capacity_kbps = (uint32_t)(capacity_kbps + 0.5)};

    /* A capacity of 0 would mean "unknown", and get the link a default. */
    if ((has[KEY_AVAILABLE] || has[KEY_CAPACITY]) && !figure.capacity_kbps)
        return (struct figure){.capacity_kbps = 1, .busy = 1};

    if (has[KEY_AVAILABLE]) {
        figure.is_share = has[KEY_CAPACITY];
        figure.busy = 1 - of[KEY_AVAILABLE] / capacity_kbps;
    } else if (has[KEY_BUSY] || has[KEY_IDLE]) {
        figure.is_share = true;
        figure.busy = (has[KEY_BUSY] ? of[KEY_BUSY] : 100 - of[KEY_IDLE]) / 100;
    }
    return figure;
}

bool figure_parse(const char *bytes, size_t size, struct figure *figure, struct error *error)
{
    char text[FIGURE_MAX_BYTES + 1], *rest = text;
    struct values values = {0};

    if (size > FIGURE_MAX_BYTES)
        return error_set(error, "it is longer than %d bytes", FIGURE_MAX_BYTES);
    to_ascii(bytes, size, text);
    for (unsigned number = 1; rest; number++)
        if (!parse_line(strsep(&rest, "\n"), number, &values, error))
            return false;
    if (!memchr(values.has, true, sizeof(values.has)))
        return error_set(error, "it holds neither a number of kbit/s nor a line for "
                                "available_kbps, capacity_kbps, busy_percent or idle_percent");
    *figure = figure_of(&values);
    return true;
}

static bool read_bytes(const char *path, char *bytes, size_t *size, struct error *error)
{
    struct stat status;

    if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return error_set(error, "it is not a regular file");

    int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    size_t filled = 0;
    ssize_t got = -1;

    while (fd >= 0 && filled < *size && (got = read(fd, bytes + filled, *size - filled)) > 0)
        filled += (size_t)got;
    if (got < 0)
        error_set(error, "%s", strerror(errno));
    if (fd >= 0)
        close(fd);
    *size = filled;
    return got >= 0;
}

bool figure_read(const char *path, struct figure *figure, struct error *error)
{
    char bytes[FIGURE_MAX_BYTES + 1];
    size_t size = sizeof(bytes);
    struct error cause;

    if (read_bytes(path, bytes, &size, &cause) && figure_parse(bytes, size, figure, &cause))
        return true;
    return error_set(error, "%s: %s", path, cause.text);
}
