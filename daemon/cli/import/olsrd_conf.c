#include "olsrd_conf.h"

#include <ctype.h>
#include <strings.h>

#include "qolsr/text.h"

#define NO_BLOCK SIZE_MAX

struct parser {
    struct olsrd_conf *conf;
    const char *path;
    struct error *error;
    const char *at;
    unsigned line;
    char *free_space;  /* in the conf's words */
    size_t block;      /* the statement whose block is open */
    bool in_statement; /* the last statement can take another value */
};

static bool fail(struct parser *parser, const char *why)
{
    return error_set(parser->error, "%s:%u: %s", parser->path, parser->line, why);
}

static struct statement *last(const struct parser *parser)
{
    return &parser->conf->statements.items[parser->conf->statements.count - 1];
}

static bool begin_statement(struct parser *parser, const char *key)
{
    if (parser->conf->statements.count == OLSRD_MAX_STATEMENTS)
        return fail(parser, "more than 4096 settings");
    parser->in_statement = true;
    return ARRAY_PUSH(parser->conf->statements,
                      (struct statement){.line = parser->line, .key = key}) ||
           fail(parser, "out of memory");
}

static bool add_value(struct parser *parser, const char *word)
{
    if (!parser->in_statement)
        return fail(parser, "expected the name of a setting; is this an olsrd.conf?");
    return ARRAY_PUSH(last(parser)->values, word) || fail(parser, "out of memory");
}

/* Line ends mean nothing to olsrd, so a statement starts where a word looks like a name. */
static bool is_key(const struct parser *parser, const char *word)
{
    static const char *const values[] = {"yes", "no", "auto", "none", "default"};

    for (size_t i = 0; i < ARRAY_SIZE(values); i++)
        if (strcasecmp(word, values[i]) == 0)
            return false;
    if (parser->in_statement && !last(parser)->values.count && last(parser)->line == parser->line)
        return false;
    return isalpha((unsigned char)*word) && !strchr(word, ':');
}

static bool add_word(struct parser *parser, size_t length, bool quoted)
{
    const char *section =
        parser->block == NO_BLOCK ? "" : parser->conf->statements.items[parser->block].key;
    char *word = memcpy(parser->free_space, parser->at + quoted, length);

    parser->free_space += length + 1;
    parser->at += length + (quoted ? 2 : 0);

    /* A network is an address and a mask or length, with or without a slash between them. */
    if (strncasecmp(section, "Hna", 3) == 0) {
        if ((!parser->in_statement || last(parser)->values.count == 2) &&
            !begin_statement(parser, section))
            return false;
        return add_value(parser, word);
    }
    return !quoted && is_key(parser, word) ? begin_statement(parser, word)
                                           : add_value(parser, word);
}

static bool take_brace(struct parser *parser, char brace)
{
    size_t count = parser->conf->statements.count;

    if (brace == '{' && (parser->block != NO_BLOCK || !parser->in_statement))
        return fail(parser, "this '{' belongs to no section; is a '}' missing above?");
    if (brace == '}' && parser->block == NO_BLOCK)
        return fail(parser, "this '}' closes nothing");
    if (brace == '}')
        parser->conf->statements.items[parser->block].block_size = count - 1 - parser->block;
    parser->block = brace == '{' ? count - 1 : NO_BLOCK;
    parser->in_statement = false;
    return true;
}

static bool take_token(struct parser *parser)
{
    size_t length = strcspn(parser->at, " \t\n\f\v#\"{}/");

    if (length)
        return add_word(parser, length, false);
    switch (*parser->at) {
    case '#':
        parser->at += strcspn(parser->at, "\n");
        return true;
    case '"':
        length = strcspn(parser->at + 1, "\"\n");
        return parser->at[1 + length] == '"' ? add_word(parser, length, true)
                                             : fail(parser, "the closing '\"' is missing");
    case '{':
    case '}':
        return take_brace(parser, *parser->at++);
    default:
        parser->line += *parser->at++ == '\n';
        return true;
    }
}

static bool parse(struct parser *parser)
{
    while (*parser->at) {
        if (!take_token(parser))
            return false;
        if (parser->in_statement && strcmp(last(parser)->key, "config") == 0)
            return fail(parser, "this is OpenWrt's UCI format; import the file that OpenWrt makes "
                                "of it, /var/etc/olsrd.conf");
    }
    if (parser->block == NO_BLOCK)
        return true;
    parser->line = parser->conf->statements.items[parser->block].line;
    return fail(parser, "this section's '{' is never closed");
}

bool olsrd_conf_read(struct olsrd_conf *conf, const char *path, struct error *error)
{
    char *text = text_read_file(path, OLSRD_MAX_BYTES, error);

    if (!text)
        return false;

    /* Text copied from a web page has no-break spaces. */
    for (char *at = text; *at; at++)
        if (at[0] == '\xc2' && at[1] == '\xa0')
            at[0] = at[1] = ' ';
    conf->words = calloc(strlen(text) + 1, 2);

    struct parser parser = {conf, path, error, text, 1, conf->words, NO_BLOCK, false};
    bool ok = conf->words ? parse(&parser) : fail(&parser, "out of memory");

    free(text);
    return ok;
}

void olsrd_conf_free(struct olsrd_conf *conf)
{
    FOR_EACH (statement, conf->statements)
        ARRAY_FREE(statement->values);
    ARRAY_FREE(conf->statements);
    free(conf->words);
}
