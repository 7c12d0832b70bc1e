/* Reads /etc/config/olsrd. */
#include <strings.h>

#include "qolsr/text.h"
#include "uci.h"

#define BLANKS " \t\v\f"
#define SPACES BLANKS "\n"

/* `config TYPE [NAME]`, `option KEY VALUE` or `list KEY VALUE`. */
struct line {
    unsigned number;
    const char *words[3];
};

/* A `config` line and its options. */
struct section {
    struct line *items;
    size_t count;
};

struct reader {
    struct olsrd_conf *conf;
    ARRAY(struct line) lines;
    unsigned number; /* of the line in hand */
    struct error why;
};

bool uci_recognise(const char *text)
{
    while (*(text += strspn(text, SPACES)) == '#')
        text += strcspn(text, "\n");

    size_t length = strcspn(text, SPACES);

    return length >= strlen("config") &&
           (strncmp(text, "config", length) == 0 || strncmp(text, "package", length) == 0);
}

/* Takes the quotes out of a word, as a shell would, and returns where it ends. NULL on error. */
static char *unquote(struct reader *reader, char *in, char **out)
{
    char quote = 0;

    for (; *in && (quote || !strchr(SPACES "#;", *in)); in++) {
        bool escaped = *in == '\\' && quote != '\'' && in[1];

        in += escaped;
        reader->number += *in == '\n';
        if (!escaped && (quote ? *in == quote : *in == '\'' || *in == '"'))
            quote = (char)(quote ? 0 : *in);
        else if (!escaped || *in != '\n')
            *(*out)++ = *in;
    }
    return quote ? NULL : in;
}

static bool add_line(struct reader *reader, const struct line *line, size_t count)
{
    const char *verb = line->words[0];
    bool is_option = !strcmp(verb, "option") || !strcmp(verb, "list");

    if (!count || !strcmp(verb, "package"))
        return true;
    if (count < 2 || count > 3 || (is_option ? !reader->lines.count : strcmp(verb, "config") != 0))
        return error_set(&reader->why, "expected `config TYPE`, or after it `option KEY 'VALUE'`");
    return ARRAY_PUSH(reader->lines, *line) || error_set(&reader->why, "out of memory");
}

/* The words stay in the text, which ends in a newline. */
static bool split_lines(struct reader *reader, char *at)
{
    struct line line = {1, {"", "", ""}};
    size_t count = 0;

    for (reader->number = 1; *at; at++) {
        char *word = at, *end = at;

        if (!(at = unquote(reader, word, &end))) {
            reader->number = line.number;
            return error_set(&reader->why, "the closing quote is missing");
        }
        if (at > word && count++ < ARRAY_SIZE(line.words))
            line.words[count - 1] = word;
        at += *at == '#' ? strcspn(at, "\n") : 0;

        char separator = *at;

        *end = '\0';
        if (separator && !strchr("\n;", separator))
            continue;
        if (!add_line(reader, &line, count))
            return false;
        if (!separator)
            break;
        reader->number += separator == '\n';
        line = (struct line){reader->number, {"", "", ""}};
        count = 0;
    }
    return true;
}

static bool has_key(const struct line *line, const char *key)
{
    return strcasecmp(line->words[1], key) == 0;
}

/* The last line that sets an option, or NULL. */
static const struct line *find(struct section section, const char *key)
{
    for (size_t i = section.count; i-- > 1;)
        if (has_key(&section.items[i], key))
            return &section.items[i];
    return NULL;
}

static const char *value_of(struct section section, const char *key)
{
    const struct line *line = find(section, key);

    return line ? line->words[2] : "";
}

static bool begin(struct reader *reader, const char *key)
{
    return olsrd_conf_begin(reader->conf, reader->number, key, strlen(key), &reader->why);
}

static bool add(struct reader *reader, const char *value)
{
    return olsrd_conf_add_value(reader->conf, value, strlen(value), &reader->why);
}

static bool add_words(struct reader *reader, const char *text, size_t length)
{
    for (const char *end = text + length; (text += strspn(text, SPACES)) < end; text += length) {
        length = strcspn(text, SPACES);
        if (!olsrd_conf_add_value(reader->conf, text, length, &reader->why))
            return false;
    }
    return true;
}

/* The length of an option's first item. Some options hold several, of one or two words each. */
static size_t item_length(const struct line *line, const char *text)
{
    unsigned words = has_key(line, "HNA") || has_key(line, "LinkQualityMult") ? 2
                     : has_key(line, "Ping") || has_key(line, "name")         ? 1
                                                                              : 0;
    size_t length = words ? 0 : strlen(text);

    while (words--) {
        length += strspn(text + length, SPACES);
        length += strcspn(text + length, SPACES);
    }
    return length;
}

static bool add_option(struct reader *reader, const struct line *line, bool of_plugin)
{
    const char *text = line->words[2];
    char key[64];

    /* UCI allows no hyphen in a key. */
    snprintf(key, sizeof(key), "%s", line->words[1]);
    for (char *at = key; of_plugin && (at = strchr(at, '_'));)
        *at = '-';
    for (size_t length; *(text += strspn(text, SPACES)); text += length) {
        length = item_length(line, text);
        if (of_plugin ? !begin(reader, "PlParam") || !add(reader, key) ||
                            !olsrd_conf_add_value(reader->conf, text, length, &reader->why)
                      : !begin(reader, key) || !add_words(reader, text, length))
            return false;
    }
    return true;
}

/* `speed` stands for all the timers, by the formulas of OpenWrt's olsrd package. */
static bool add_speed(struct reader *reader, const struct line *line)
{
    long asked = strtol(line->words[2], NULL, 10), speed = asked >= 1 && asked <= 20 ? asked : 6;
    const struct {
        const char *key;
        long seconds;
    } timers[] = {
        {"HelloInterval", speed / 2 + 1},
        {"HelloValidityTime", speed * 25},
        {"TcInterval", MAX(speed / 2, 1)},
        {"TcValidityTime", speed * 100},
    };
    char text[24];

    reader->number = line->number;
    for (size_t i = 0; i < ARRAY_SIZE(timers); i++) {
        snprintf(text, sizeof(text), "%ld", timers[i].seconds);
        if (!begin(reader, timers[i].key) || !add(reader, text))
            return false;
    }
    return true;
}

/* All options but `taken`, which the section's own statement has. */
static bool add_options(struct reader *reader, struct section section, const char *taken)
{
    bool of_plugin = has_key(section.items, "LoadPlugin");
    const struct line *speed = of_plugin ? NULL : find(section, "speed");

    for (const struct line *line = section.items + 1; line < section.items + section.count;
         line++) {
        reader->number = line->number;
        if (!has_key(line, taken) && !has_key(line, "ignore") && line != speed &&
            !add_option(reader, line, of_plugin))
            return false;
    }
    return !speed || add_speed(reader, speed);
}

static bool add_block(struct reader *reader, struct section section)
{
    const char *type = section.items->words[1], *library = value_of(section, "library");

    if (has_key(section.items, "Hna4") || has_key(section.items, "Hna6"))
        return begin(reader, type) && add(reader, value_of(section, "netaddr")) &&
               add(reader,
                   value_of(section, has_key(section.items, "Hna4") ? "netmask" : "prefix"));
    if (has_key(section.items, "LoadPlugin")) {
        bool lacks_suffix = strstr(library, "nameservice") && !*value_of(section, "suffix");

        return add(reader, library) &&
               (!lacks_suffix ||
                (begin(reader, "PlParam") && add(reader, "suffix") && add(reader, ".olsr"))) &&
               add_options(reader, section, "library");
    }
    FOR_EACH (line, section)
        if (line != section.items && has_key(line, "interface") &&
            !add_words(reader, line->words[2], strlen(line->words[2])))
            return false;
    return add_options(reader, section, "interface");
}

static bool add_section(struct reader *reader, struct section section)
{
    const struct line *other_file = find(section, "config_file");
    size_t first = reader->conf->statements.count;
    char ignore[16];

    snprintf(ignore, sizeof(ignore), " %.12s ", value_of(section, "ignore"));
    if (strstr(" 1 on true yes enabled ", ignore))
        return true;
    reader->number = section.items->number;
    if (has_key(section.items, "olsrd") && other_file && *other_file->words[2]) {
        reader->number = other_file->number;
        return error_set(&reader->why, "olsrd reads %.100s instead; import that file",
                         other_file->words[2]);
    }
    if (has_key(section.items, "olsrd"))
        return add_options(reader, section, "config_file");
    if (!begin(reader, section.items->words[1]) || !add_block(reader, section))
        return false;
    reader->conf->statements.items[first].block_size = reader->conf->statements.count - first - 1;
    return true;
}

bool uci_read_olsrd(struct olsrd_conf *conf, char *text, const char *path, struct error *error)
{
    struct reader reader = {.conf = conf};
    bool ok = split_lines(&reader, text);

    for (size_t start = 0, end = 1; ok && start < reader.lines.count; end++) {
        if (end < reader.lines.count && strcmp(reader.lines.items[end].words[0], "config") != 0)
            continue;
        ok = add_section(&reader, (struct section){reader.lines.items + start, end - start});
        start = end;
    }
    ARRAY_FREE(reader.lines);
    if (!ok)
        error_set(error, "%s:%u: %s", path, reader.number, reader.why.text);
    return ok || error_escape(error);
}
