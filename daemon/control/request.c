/* Turns a request into its reply. */
#include "protocol.h"
#include "qolsr/config.h"
#include "qolsr/text.h"

struct exchange {
    const struct control_handlers *handlers;
    const char *words[CONTROL_MAX_WORDS + 1]; /* ends with NULL */
    size_t count;
    json_t *reply;
    struct error error;
};

static enum control_result run_view(struct exchange *exchange)
{
    struct view_source source = exchange->handlers->source(exchange->handlers->context);

    exchange->reply =
        view_render(&source, exchange->words[0], exchange->words[1], &exchange->error);
    return exchange->reply ? CONTROL_OK : CONTROL_FAILED;
}

static enum control_result run_get(struct exchange *exchange)
{
    const struct control_handlers *handlers = exchange->handlers;

    if (!handlers->config) {
        error_set(&exchange->error, "this daemon does not show its settings");
        return CONTROL_FAILED;
    }

    json_t *values =
        config_get(handlers->config(handlers->context), exchange->words[1], &exchange->error);

    exchange->reply = json_pack("{so}", "settings", values);
    return values ? CONTROL_OK : CONTROL_INVALID;
}

static enum control_result run_set(struct exchange *exchange)
{
    const struct control_handlers *handlers = exchange->handlers;

    if (!handlers->set(handlers->context, exchange->words[1], exchange->words[2], &exchange->error))
        return CONTROL_INVALID;
    exchange->reply = json_pack("{sb}", "ok", true);
    return CONTROL_OK;
}

static enum control_result run_reload(struct exchange *exchange)
{
    if (!exchange->handlers->reload(exchange->handlers->context, &exchange->error))
        return CONTROL_INVALID;
    exchange->reply = json_pack("{sb}", "ok", true);
    return CONTROL_OK;
}

static const struct operation {
    const char *name; /* NULL: any view */
    size_t min_arguments, max_arguments;
    bool changes;
    enum control_result (*run)(struct exchange *exchange);
} operations[] = {
    {"get", 0, 1, false, run_get},
    {"set", 2, 2, true, run_set},
    {"reload", 0, 0, true, run_reload},
    {NULL, 0, 1, false, run_view},
};

static bool take_words(struct exchange *exchange, const json_t *request)
{
    const json_t *command = json_object_get(request, "command");

    exchange->count = json_array_size(command);
    if (exchange->count > CONTROL_MAX_WORDS)
        return false;
    for (size_t i = 0; i < exchange->count; i++) {
        exchange->words[i] = json_string_value(json_array_get(command, i));
        if (!exchange->words[i])
            return false;
    }
    return exchange->count > 0;
}

static enum control_result dispatch(struct exchange *exchange, bool may_change)
{
    const char *name = exchange->words[0];
    size_t arguments = exchange->count - 1;

    for (const struct operation *op = operations; op < operations + ARRAY_SIZE(operations); op++) {
        if (op->name ? strcmp(name, op->name) != 0 : !view_exists(name))
            continue;
        if (arguments < op->min_arguments || arguments > op->max_arguments) {
            error_set(&exchange->error, "%s: wrong number of arguments", name);
            return CONTROL_INVALID;
        }
        if (op->changes && !may_change) {
            error_set(&exchange->error, "permission denied: only root or the daemon's user may %s",
                      name);
            return CONTROL_FAILED;
        }
        return op->run(exchange);
    }
    error_set(&exchange->error, "the daemon (version " QOLSR_VERSION ") has no command \"%.40s\"",
              name);
    return CONTROL_INVALID;
}

static char *as_line(const json_t *document)
{
    char *text = json_dumps(document, JSON_COMPACT | JSON_REAL_PRECISION(15));
    size_t length = text ? strlen(text) : 0;
    char *line = text ? realloc(text, length + 2) : NULL;

    if (!line) {
        free(text);
        return NULL;
    }
    memcpy(line + length, "\n", 2);
    return line;
}

char *control_answer(const struct control_handlers *handlers, const char *request, size_t size,
                     bool may_change)
{
    struct exchange exchange = {.handlers = handlers};
    json_t *parsed = NULL;
    enum control_result result = CONTROL_INVALID;
    struct error safe;
    size_t brackets = 0;

    /* The parser recurses, and a router's stack is small. */
    for (size_t i = 0; i < size; i++)
        brackets += request[i] == '[' || request[i] == '{';
    if (brackets <= 64)
        parsed = json_loadb(request, size, 0, NULL);
    if (take_words(&exchange, parsed))
        result = dispatch(&exchange, may_change);
    else
        error_set(&exchange.error,
                  "a request is one line of up to %d bytes, such as {\"command\": [\"links\"]}",
                  CONTROL_MAX_REQUEST_BYTES);
    json_decref(parsed);

    json_t *answer =
        result == CONTROL_OK
            ? json_pack("{ss so}", "result", "ok", "reply", exchange.reply)
            : json_pack("{ss ss}", "result", control_result_name(result), "error",
                        text_escape(exchange.error.text, safe.text, sizeof(safe.text)));
    char *line = as_line(answer);

    json_decref(answer);
    return line;
}
