/* A request on the control socket. Every one gets an answer in JSON. */
#include "daemon/control/request.h"
#include "node.h"
#include "qolsr/config.h"

static struct config config;

static struct view_source source(void *context)
{
    return (struct view_source){.nodes = {context}, .changeable = {context}};
}

static bool reload(void *context, struct error *error)
{
    (void)context;
    return error_set(error, "there is no file");
}

static bool set(void *context, const char *key, const char *value, struct error *error)
{
    (void)context;
    return config_set(&config, key, value, error) && config_check(&config, error);
}

static const struct config *settings(void *context)
{
    (void)context;
    return &config;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    enum family family = FAMILY_IPV4;

    config_defaults(&config);

    struct control_handlers handlers = {
        .context = start_node(&config.olsr, &family),
        .source = source,
        .reload = reload,
        .set = set,
        .config = settings,
    };
    char *answer = request_answer(&handlers, (const char *)data, size, RIGHTS_OWNER);
    json_t *reply = answer ? json_loads(answer, 0, NULL) : NULL;

    INSIST(json_object_get(reply, "result"));
    request_classify((const char *)data, size);
    json_decref(reply);
    free(answer);
    olsr_destroy(handlers.context);
    return 0;
}
