#include "olsrd_conf.h"

#include <ctype.h>
#include <strings.h>

#include "qolsr/text.h"
#include "uci.h"

#define NO_BLOCK SIZE_MAX

struct parser {
    struct olsrd_conf *conf;
    const char *path;
    struct error *error;
    const char *at;
    unsigned line;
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

static char *keep_word(struct olsrd_conf *conf, const char *text, size_t length)
{
    char *word = strndup(text, length);

    if (word && ARRAY_PUSH(conf->words, word))
        return word;
    free(word);
    return NULL;
}

bool olsrd_conf_begin(struct olsrd_conf *conf, unsigned line, const char *key, size_t length,
                      struct error *why)
{
    struct statement statement = {.line = line, .key = keep_word(conf, key, length)};

    if (conf->statements.count == OLSRD_MAX_STATEMENTS)
        return error_set(why, "more than %d settings", OLSRD_MAX_STATEMENTS);
    return (statement.key && ARRAY_PUSH(conf->statements, statement)) ||
           error_set(why, "out of memory");
}

bool olsrd_conf_add_value(struct olsrd_conf *conf, const char *text, size_t length,
                          struct error *why)
{
    const char *word = keep_word(conf, text, length);

    return (word && ARRAY_PUSH(conf->statements.items[conf->statements.count - 1].values, word)) ||
           error_set(why, "out of memory");
}

static bool begin_statement(struct parser *parser, const char *key, size_t length)
{
    struct error why;

    parser->in_statement = true;
    return olsrd_conf_begin(parser->conf, parser->line, key, length, &why) ||
           fail(parser, why.text);
}

static bool add_value(struct parser *parser, const char *word, size_t length)
{
    struct error why;

    if (!parser->in_statement)
        return fail(parser, "expected the name of a setting; is this an olsrd.conf?");
    return olsrd_conf_add_value(parser->conf, word, length, &why) || fail(parser, why.text);
}

/* Line ends mean nothing to olsrd, so a statement starts where a word looks like a name. */
static bool is_key(const struct parser *parser, const char *word, size_t length)
{
    static const char *const values[] = {"yes", "no", "auto", "none", "default"};

    for (size_t i = 0; i < ARRAY_SIZE(values); i++)
        if (length == strlen(values[i]) && strncasecmp(word, values[i], length) == 0)
            return false;
    if (parser->in_statement && !last(parser)->values.count && last(parser)->line == parser->line)
        return false;
    return isalpha((unsigned char)*word) && !memchr(word, ':', length);
}

static bool add_word(struct parser *parser, size_t length, bool quoted)
{
    const char *section =
        parser->block == NO_BLOCK ? "" : parser->conf->statements.items[parser->block].key;
    const char *word = parser->at + quoted;

    parser->at += length + (quoted ? 2 : 0);

    /* A network is an address and a mask or length, with or without a slash between them. */
    if (strncasecmp(section, "Hna", 3) == 0) {
        if ((!parser->in_statement || last(parser)->values.count == 2) &&
            !begin_statement(parser, section, strlen(section)))
            return false;
        return add_value(parser, word, length);
    }
    return !quoted && is_key(parser, word, length) ? begin_statement(parser, word, length)
                                                   : add_value(parser, word, length);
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
    while (*parser->at)
        if (!take_token(parser))
            return false;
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
    conf->from_uci = uci_recognise(text);

    struct parser parser = {conf, path, error, text, 1, NO_BLOCK, false};
    bool ok = conf->from_uci ? uci_read_olsrd(conf, text, path, error) : parse(&parser);

    free(text);
    return ok;
}

void olsrd_conf_free(struct olsrd_conf *conf)
{
    FOR_EACH (statement, conf->statements)
        ARRAY_FREE(statement->values);
    ARRAY_FREE(conf->statements);
    FOR_EACH (word, conf->words)
        free(*word);
    ARRAY_FREE(conf->words);
}
