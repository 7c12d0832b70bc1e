/* Turns a request into its reply. */
#include "request.h"

#include "qolsr/config.h"
#include "qolsr/text.h"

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

    if (exchange->rights < RIGHTS_OWNER && config_is_sensitive(exchange->words[1])) {
        error_set(&exchange->error,
                  "permission denied: only root or the daemon's user may set %.80s",
                  exchange->words[1]);
        return CONTROL_FAILED;
    }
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

/* The server goes on to send the events themselves. */
static enum control_result run_events(struct exchange *exchange)
{
    exchange->reply = json_pack("{sb}", "ok", true);
    return CONTROL_OK;
}

static const struct operation {
    const char *name; /* NULL: any view */
    size_t min_arguments, max_arguments;
    enum request_kind kind;
    enum control_result (*run)(struct exchange *exchange);
} operations[] = {
    {"get", 0, 1, REQUEST_READ, run_get},
    {"set", 2, 2, REQUEST_CHANGE, run_set},
    {"reload", 0, 0, REQUEST_CHANGE, run_reload},
    {"flow-add", 2, 5, REQUEST_CHANGE, run_flow_add},
    {"flow-del", 1, 1, REQUEST_CHANGE, run_flow_del},
    {"events", 0, 0, REQUEST_EVENTS, run_events},
    {NULL, 0, 1, REQUEST_READ, run_view},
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

/* NULL, with an error, for a bad request. The caller frees `exchange->request`. */
static const struct operation *parse(struct exchange *exchange, const char *request, size_t size)
{
    size_t brackets = 0;

    /* The parser recurses, and a router's stack is small. */
    for (size_t i = 0; i < size; i++)
        brackets += request[i] == '[' || request[i] == '{';
    if (brackets <= 64)
        exchange->request = json_loadb(request, size, 0, NULL);
    if (!take_words(exchange, exchange->request)) {
        error_set(&exchange->error,
                  "a request is one line of up to %d bytes, such as {\"command\": [\"links\"]}",
                  CONTROL_MAX_REQUEST_BYTES);
        return NULL;
    }

    const char *name = exchange->words[0];
    size_t arguments = exchange->count - 1;

    for (const struct operation *op = operations; op < operations + ARRAY_SIZE(operations); op++) {
        if (op->name ? strcmp(name, op->name) != 0 : !view_exists(name))
            continue;
        if (arguments >= op->min_arguments && arguments <= op->max_arguments)
            return op;
        error_set(&exchange->error, "%s: wrong number of arguments", name);
        return NULL;
    }
    error_set(&exchange->error, "the daemon (version " QOLSR_VERSION ") has no command \"%.40s\"",
              name);
    return NULL;
}

enum request_kind request_classify(const char *request, size_t size)
{
    struct exchange exchange = {0};
    const struct operation *op = parse(&exchange, request, size);

    json_decref(exchange.request);
    return op ? op->kind : REQUEST_INVALID;
}

char *json_line(json_t *document)
{
    char *text = json_dumps(document, JSON_COMPACT | JSON_REAL_PRECISION(15));
    size_t length = text ? strlen(text) : 0;
    char *line = text ? realloc(text, length + 2) : NULL;

    json_decref(document);
    if (!line) {
        free(text);
        return NULL;
    }
    memcpy(line + length, "\n", 2);
    return line;
}

char *request_refuse(enum control_result result, const char *why)
{
    struct error safe;

    return json_line(json_pack("{ss ss}", "result", control_result_name(result), "error",
                               text_escape(why, safe.text, sizeof(safe.text))));
}

char *request_answer(const struct control_handlers *handlers, const char *request, size_t size,
                     enum rights rights)
{
    struct exchange exchange = {.handlers = handlers, .rights = rights};
    const struct operation *op = parse(&exchange, request, size);
    enum control_result result = op ? CONTROL_FAILED : CONTROL_INVALID;

    if (op && op->kind == REQUEST_CHANGE && rights == RIGHTS_READ)
        error_set(&exchange.error, "permission denied: only root, the daemon's user and members of "
                                   "its control_group may change anything");
    else if (op)
        result = op->run(&exchange);
    json_decref(exchange.request);
    if (result != CONTROL_OK)
        return request_refuse(result, exchange.error.text);
    return json_line(json_pack("{ss so}", "result", "ok", "reply", exchange.reply));
}
