#include "source.h"

#include <ctype.h>

#include "qolsr/text.h"

#define NO_BREAK_SPACE "\xc2\xa0" /* comes with text copied from a web page */
#define BARE_MARK      "\x01"     /* starts a string that had no quotes in the file */
#define KEY_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-.@"

struct repair {
    struct source *source;
    struct error *error;
    FILE *out;
    struct token open[SOURCE_MAX_DEPTH]; /* the brackets around this place */
    unsigned depth;
};

static bool repair_file(struct repair *repair, const char *path, const struct token *from);

/* Names the key but quotes no value, which might be a secret. */
static bool fail(struct error *error, const struct token *at, const char *why)
{
    int length = (int)MIN(strspn(at->key, KEY_CHARACTERS), 63);

    return error_set(error, "%s:%u: %.*s%s%s", at->path, at->line, length, at->key,
                     length ? ": " : "", why);
}

static size_t blank_length(const char *text)
{
    const char *end = strncmp(text, "/*", 2) == 0 ? strstr(text + 2, "*/") : NULL;

    if (*text == '#' || strncmp(text, "//", 2) == 0)
        return strcspn(text, "\n");
    if (end)
        return (size_t)(end + 2 - text);
    return strncmp(text, NO_BREAK_SPACE, 2) == 0 ? 2 : isspace((unsigned char)*text) != 0;
}

/* The token after one of that length. */
static struct token after(struct token at, int length)
{
    at.text += length;
    for (size_t blank; (blank = blank_length(at.text));)
        for (; blank--; at.text++)
            at.line += at.text[0] == '\n' && at.text[1];
    return at;
}

/* Of a string with its quotes, a word or a sign. 0 for a string or comment that never ends. */
static int token_length(const char *text)
{
    int length = 1;

    for (; *text == '"' && text[length] != '"'; length++)
        if (text[length += text[length] == '\\'] == '\n')
            return 0;
    if (*text == '"')
        return length + 1;
    for (length = 0; !strchr(";,=\"\\()[]{}", text[length]) && !blank_length(text + length);)
        if (strncmp(text + length++, "/*", 2) == 0)
            return 0;
    return MAX(length, 1);
}

static const struct token *latest(const struct repair *repair)
{
    return &repair->source->tokens.items[repair->source->tokens.count - 1];
}

/* Copies a token, repaired, and moves past it. */
static bool repair_token(struct repair *repair, struct token *at)
{
    struct source *source = repair->source;
    char sign = *at->text, before = *latest(repair)->text;
    int length = isalpha((unsigned char)sign) ? (int)strspn(at->text, KEY_CHARACTERS) : 0;
    char follower = *after(*at, length).text;
    bool is_key = length && (!strchr("=:([,", before) || follower == '=' ||
                             (before == ',' && follower == ':'));

    if (!is_key)
        length = sign == ':' && isalpha((unsigned char)before) ? 1 : token_length(at->text);
    else if (before == '=')
        return fail(repair->error, latest(repair), "syntax error: expected one '=' and a value");
    at->key = is_key ? at->text : at->key;
    if (is_key && memchr(at->text, '.', (size_t)length))
        return fail(repair->error, at, "a file has groups instead of dots, as in a = { b = 1; };");
    if (!length)
        return fail(repair->error, at,
                    sign == '"' ? "syntax error: the closing '\"' is missing"
                                : "syntax error: this comment is never closed");

    struct token token = *at;

    *at = after(token, length);
    if (strchr(";,", sign) && (strchr(";,{", before) || *at->text == ']' || *at->text == ')'))
        return true;
    if (source->tokens.count > SOURCE_MAX_TOKENS || !ARRAY_PUSH(source->tokens, token))
        return fail(repair->error, &token, "more than 32768 words and signs");
    if (strchr("{[(", sign) && repair->depth == SOURCE_MAX_DEPTH)
        return fail(repair->error, &token, "nested more than 8 deep");
    if (strchr("{[(", sign))
        repair->open[repair->depth++] = token;
    else if (strchr("}])", sign) && repair->depth)
        at->key = repair->open[--repair->depth].key;

    if (sign == '"') /* adjacent strings are one, as in C */
        fprintf(repair->out, "\n%s%.*s%s", before == '"' ? "" : "[", length, token.text,
                *at->text == '"' ? "" : "]");
    else if (sign == '[' || sign == ']')
        fputs(sign == '[' ? "\n(" : "\n)", repair->out);
    else if (is_key || (length == 1 && strchr(";,=:\\(){}", sign)))
        fprintf(repair->out, "\n%.*s", length, token.text);
    else
        fprintf(repair->out, "\n[\"" BARE_MARK "%.*s\"]", length, token.text);
    return true;
}

static bool end_setting(struct repair *repair, struct token at)
{
    at.text = ";";
    return repair_token(repair, &at);
}

/* A relative path starts from the folder of the file that names it. */
static bool include(struct repair *repair, struct token *at)
{
    struct token from = {at->path, at->line, at->text, at->text};
    struct token name = after(*at, (int)strlen("@include"));
    const char *slash = strrchr(at->path, '/'), *folder = slash ? at->path : "./";
    int length = *name.text == '"' ? token_length(name.text) : 0;
    int folder_length = length && name.text[1] == '/' ? 0 : slash ? (int)(slash + 1 - folder) : 2;
    char path[1024];

    if (!length || snprintf(path, sizeof(path), "%.*s%.*s", folder_length, folder, length - 2,
                            name.text + 1) >= (int)sizeof(path))
        return fail(repair->error, &from, "expected a path in double quotes, of under 1024 bytes");
    if (repair->source->kept.count / 2 == SOURCE_MAX_FILES)
        return fail(repair->error, &from, "more than 32 files; does a file include itself?");
    *at = after(name, length);
    return end_setting(repair, from) && repair_file(repair, path, &from) &&
           end_setting(repair, from);
}

static char *keep(struct source *source, char *text)
{
    if (text && ARRAY_PUSH(source->kept, text))
        return text;
    free(text);
    return NULL;
}

static bool repair_file(struct repair *repair, const char *path, const struct token *from)
{
    struct source *source = repair->source;
    struct error why = {"out of memory"};
    struct token at = {keep(source, strdup(path)), 1, ";", ""};

    /* The text starts as if after a semicolon. */
    if (!at.path || (!from && !ARRAY_PUSH(source->tokens, at)) ||
        !(at.text = keep(source, text_read_file(path, SOURCE_MAX_BYTES, &why))))
        return from ? fail(repair->error, from, why.text)
                    : error_set(repair->error, "%s", why.text);
    for (at = after(at, 0); *at.text;) {
        bool is_include =
            strncmp(at.text, "@include", 8) == 0 && !strchr("=:", *latest(repair)->text);

        if (!(is_include ? include(repair, &at) : repair_token(repair, &at)))
            return false;
    }
    return from || !repair->depth ||
           fail(repair->error, &repair->open[repair->depth - 1],
                "syntax error: this bracket is never closed");
}

bool source_read(struct source *source, const char *path, struct error *error)
{
    char *text = NULL;
    size_t size;
    struct repair repair = {.source = source, .error = error, .out = open_memstream(&text, &size)};
    bool ok = repair.out && repair_file(&repair, path, NULL);

    if (!repair.out || fclose(repair.out) != 0)
        ok = error_set(error, "%s: out of memory", path);
    config_init(&source->tree);
    if (ok && !config_read_string(&source->tree, text))
        ok = fail(error, source_token(source, (unsigned)config_error_line(&source->tree)),
                  strstr(config_error_text(&source->tree), "duplicate")
                      ? "duplicate key"
                      : "syntax error: expected key = value; or in a list value, value");
    free(text);
    return ok;
}

void source_free(struct source *source)
{
    config_destroy(&source->tree);
    FOR_EACH (text, source->kept)
        free(*text);
    ARRAY_FREE(source->kept);
    ARRAY_FREE(source->tokens);
}

const struct token *source_token(const struct source *source, unsigned line)
{
    return &source->tokens.items[MIN(MAX(line, 1) - 1, source->tokens.count - 1)];
}

const char *source_scalar(const config_setting_t *node, bool *bare)
{
    const char *text =
        config_setting_is_array(node) ? config_setting_get_string_elem(node, 0) : NULL;

    *bare = text && *text == *BARE_MARK;
    return *bare ? text + 1 : text;
}
