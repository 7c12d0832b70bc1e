#include "source.h"

#include <ctype.h>

#include "qolsr/text.h"

#define MAX_KEY_LENGTH 63
#define NO_BREAK_SPACE "\xc2\xa0" /* comes with text copied from a web page */

/* The keys that a group has so far. */
struct keys {
    ARRAY(struct known_key {
        char name[MAX_KEY_LENGTH + 1];
        struct origin origin;
    })
    seen;
};

/* The place in one file. */
struct reader {
    struct source *source;
    struct error *error;
    const char *at;
    struct origin origin;
    unsigned depth;
    char key[MAX_KEY_LENGTH + 1]; /* the latest */
};

static bool read_file(struct reader *parent, const char *path, struct keys *keys);
static bool read_value(struct reader *reader);

PRINTF_LIKE(2) static bool fail(struct reader *reader, const char *format, ...)
{
    struct error why;
    va_list args;

    va_start(args, format);
    vsnprintf(why.text, sizeof(why.text), format, args);
    va_end(args);
    return error_set(reader->error, "%s:%u: %s%s%s", reader->origin.path, reader->origin.line,
                     reader->key, reader->key[0] ? ": " : "", why.text);
}

/* Names one character and no more: what follows may be a secret. */
static bool fail_expecting(struct reader *reader, const char *expected)
{
    int length = 1;

    if (!*reader->at)
        return fail(reader, "syntax error: expected %s before the end of the file", expected);
    while (length < 4 && (reader->at[length] & 0xc0) == 0x80)
        length++;
    return fail(reader, "syntax error: expected %s, not '%.*s'", expected, length, reader->at);
}

static bool emit(struct reader *reader, const char *text, size_t length)
{
    struct source *source = reader->source;

    if (!ARRAY_RESERVE(source->text, source->text.count + length + 1))
        return fail(reader, "out of memory");
    memcpy(source->text.items + source->text.count, text, length);
    source->text.count += length;
    source->text.items[source->text.count] = '\0';
    return true;
}

static bool emit_text(struct reader *reader, const char *text)
{
    return emit(reader, text, strlen(text));
}

/* Each key and each item of a list gets a line, so that libconfig's line number is an index. */
static bool emit_line(struct reader *reader)
{
    if (reader->source->origins.count > SOURCE_MAX_VALUES)
        return fail(reader, "more than %d values", SOURCE_MAX_VALUES);
    if (!ARRAY_PUSH(reader->source->origins, reader->origin))
        return fail(reader, "out of memory");
    return emit_text(reader, "\n");
}

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

/* The length of the space or comment at the start of a text. */
static size_t blank_length(const char *text)
{
    if (*text == '#' || starts_with(text, "//"))
        return strcspn(text, "\n");
    if (starts_with(text, "/*")) {
        for (const char *end = text + 2; *end; end++)
            if (starts_with(end, "*/"))
                return (size_t)(end + 2 - text);
        return 0;
    }
    if (starts_with(text, NO_BREAK_SPACE))
        return strlen(NO_BREAK_SPACE);
    return isspace((unsigned char)*text) != 0;
}

static bool skip_blanks(struct reader *reader)
{
    for (size_t length; (length = blank_length(reader->at));)
        for (; length--; reader->at++)
            reader->origin.line += reader->at[0] == '\n' && reader->at[1];
    if (!starts_with(reader->at, "/*"))
        return true;
    reader->key[0] = '\0';
    return fail(reader, "syntax error: this comment is never closed");
}

/* Moves past one of these characters, if it is next. */
static bool accept(struct reader *reader, const char *characters)
{
    bool found = *reader->at && strchr(characters, *reader->at);

    reader->at += found;
    return found;
}

/* Moves past a string, and gives what is between its quotes. */
static bool scan_string(struct reader *reader, const char **content, size_t *length)
{
    const char *end = *content = reader->at + 1;

    for (; *end != '"'; end++) {
        end += *end == '\\';
        if (*end == '\n')
            return fail(reader, "syntax error: the closing '\"' is missing");
    }
    *length = (size_t)(end - *content);
    reader->at = end + 1;
    return true;
}

/* Adjacent strings are one, as in C. */
static bool read_strings(struct reader *reader)
{
    while (*reader->at == '"') {
        const char *content;
        size_t length = 0;

        if (!scan_string(reader, &content, &length) || !emit(reader, content - 1, length + 2) ||
            !skip_blanks(reader))
            return false;
    }
    return true;
}

static bool read_bare(struct reader *reader)
{
    const char *start = reader->at;

    while (*reader->at && !strchr(";,=\"\\()[]{}", *reader->at) && !blank_length(reader->at) &&
           !starts_with(reader->at, "/*"))
        reader->at++;
    if (reader->at == start)
        return fail_expecting(reader, "a value");
    return emit_text(reader, "\"" SOURCE_BARE_MARK) &&
           emit(reader, start, (size_t)(reader->at - start)) && emit_text(reader, "\"");
}

static bool read_items(struct reader *reader, const char *closer)
{
    for (bool first = true; skip_blanks(reader); first = false) {
        if (!*reader->at || *reader->at == *closer)
            return true;
        if (!emit_text(reader, first ? "" : ",") || !emit_line(reader) || !read_value(reader) ||
            !skip_blanks(reader))
            return false;
        if (!accept(reader, ",") && *reader->at && *reader->at != *closer)
            return fail_expecting(reader, *closer == ']' ? "',' or ']'" : "',' or ')'");
    }
    return false;
}

/* A relative path starts from the folder of the file that names it. */
static bool read_include(struct reader *reader, struct keys *keys)
{
    const char *own = reader->origin.path, *slash = strrchr(own, '/'), *name;
    size_t length = 0;
    char path[1024];

    snprintf(reader->key, sizeof(reader->key), "@include");
    reader->at += strlen("@include");
    if (!skip_blanks(reader))
        return false;
    if (*reader->at != '"')
        return fail_expecting(reader, "a path in double quotes");
    if (!scan_string(reader, &name, &length))
        return false;
    if (reader->depth == SOURCE_MAX_DEPTH)
        return fail(reader, "nested more than %d deep; does a file include itself?",
                    SOURCE_MAX_DEPTH);
    if (reader->source->paths.count == SOURCE_MAX_FILES)
        return fail(reader, "more than %d files", SOURCE_MAX_FILES);

    const char *folder = *name == '/' ? "" : slash ? own : "./";
    int folder_length = *name == '/' ? 0 : slash ? (int)(slash + 1 - own) : 2;

    if (snprintf(path, sizeof(path), "%.*s%.*s", folder_length, folder, (int)length, name) >=
        (int)sizeof(path))
        return fail(reader, "the path is too long");
    return read_file(reader, path, keys);
}

static bool read_key(struct reader *reader, struct keys *keys)
{
    struct known_key key = {.origin = reader->origin};
    size_t length = 0;

    if (!isalpha((unsigned char)*reader->at))
        return fail_expecting(reader, reader->key[0] ? "the next key" : "a key");
    while (isalnum((unsigned char)reader->at[length]) ||
           (reader->at[length] && strchr("_-.", reader->at[length])))
        length++;
    snprintf(key.name, sizeof(key.name), "%.*s", (int)length, reader->at);
    memcpy(reader->key, key.name, sizeof(key.name));
    reader->at += length;

    const char *dot = strchr(key.name, '.');

    if (dot)
        return fail(reader, "a file has groups instead of dots, as in %.*s = { %s = ...; };",
                    (int)(dot - key.name), key.name, dot + 1);
    FOR_EACH (other, keys->seen)
        if (strcmp(other->name, key.name) == 0)
            return fail(reader, "duplicate key, already set at %s:%u", other->origin.path,
                        other->origin.line);
    if (!ARRAY_PUSH(keys->seen, key))
        return fail(reader, "out of memory");
    return emit_line(reader) && emit_text(reader, key.name);
}

static bool read_setting(struct reader *reader, struct keys *keys)
{
    if (!read_key(reader, keys))
        return false;

    struct origin origin = reader->origin;

    if (!skip_blanks(reader))
        return false;
    if (!accept(reader, "=:")) {
        reader->origin = origin;
        return fail(reader, "syntax error: expected '=' and a value after the key");
    }
    if (!skip_blanks(reader))
        return false;

    /* The next setting, or nothing at all, stands where the value should. */
    size_t word = strspn(reader->at, "abcdefghijklmnopqrstuvwxyz_ ");

    if (reader->at[word] == '=' || !*reader->at) {
        reader->origin = origin;
        return fail(reader, "syntax error: expected one '=' and a value");
    }
    return emit_text(reader, "=") && read_value(reader) && emit_text(reader, ";");
}

/* Reads up to a closing brace or the end of the file. */
static bool read_settings(struct reader *reader, struct keys *keys)
{
    while (skip_blanks(reader)) {
        if (!*reader->at || *reader->at == '}')
            return true;
        if (accept(reader, ";,"))
            continue;
        if (!(starts_with(reader->at, "@include") ? read_include : read_setting)(reader, keys))
            return false;
    }
    return false;
}

static bool read_group(struct reader *reader)
{
    struct keys keys = {0};
    bool ok = read_settings(reader, &keys);

    ARRAY_FREE(keys.seen);
    return ok;
}

static bool read_value(struct reader *reader)
{
    struct reader opening = *reader;
    char opener = *reader->at;

    if (!accept(reader, "{[("))
        return opener == '"' ? read_strings(reader) : read_bare(reader);
    if (reader->depth++ == SOURCE_MAX_DEPTH)
        return fail(reader, "nested more than %d deep", SOURCE_MAX_DEPTH);

    const char *closer = opener == '{' ? "}" : opener == '[' ? "]" : ")";

    if (!emit_text(reader, opener == '{' ? "{" : "(") ||
        !(opener == '{' ? read_group(reader) : read_items(reader, closer)))
        return false;
    if (!accept(reader, closer))
        return fail(&opening, "syntax error: this '%c' is never closed", opener);
    reader->depth--;
    memcpy(reader->key, opening.key, sizeof(reader->key));
    return emit_text(reader, opener == '{' ? "}" : ")");
}

static bool read_text(struct reader *reader, struct keys *keys)
{
    if (!read_settings(reader, keys))
        return false;
    reader->key[0] = '\0';
    return !*reader->at || fail(reader, "syntax error: this '}' closes nothing");
}

/* The parent of the first file has no origin. */
static bool read_file(struct reader *parent, const char *path, struct keys *keys)
{
    char *own_path = strdup(path);
    struct error why;

    if (!own_path || !ARRAY_PUSH(parent->source->paths, own_path)) {
        free(own_path);
        return error_set(parent->error, "%s: out of memory", path);
    }

    char *text = text_read_file(path, SOURCE_MAX_BYTES, &why);

    if (!text)
        return parent->origin.path ? fail(parent, "%s", why.text)
                                   : error_set(parent->error, "%s", why.text);

    struct reader reader = {parent->source, parent->error,     text,
                            {own_path, 1},  parent->depth + 1, ""};
    bool ok = emit_text(&reader, "") && read_text(&reader, keys);

    free(text);
    return ok;
}

bool source_read(struct source *source, const char *path, struct error *error)
{
    struct reader root = {.source = source, .error = error};
    struct keys keys = {0};
    bool ok = read_file(&root, path, &keys);

    ARRAY_FREE(keys.seen);
    return ok;
}

void source_free(struct source *source)
{
    FOR_EACH (path, source->paths)
        free(*path);
    ARRAY_FREE(source->paths);
    ARRAY_FREE(source->origins);
    ARRAY_FREE(source->text);
}

struct origin source_origin(const struct source *source, unsigned line)
{
    /* The first line is empty. */
    if (line >= 2 && line - 2 < source->origins.count)
        return source->origins.items[line - 2];
    return (struct origin){source->paths.items[0], 1};
}
