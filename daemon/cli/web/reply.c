/* What the page's port and olsrd's ports answer alike. */
#include <strings.h>

#include "qolsr/addr.h"
#include "web.h"

static bool is_allowed(const struct web *web, const char *host)
{
    char name[256];
    struct addr address;
    bool bracketed = host[0] == '[';
    size_t length = strcspn(host + bracketed, bracketed ? "]%" : ":");

    snprintf(name, sizeof(name), "%.*s", (int)length, host + bracketed);
    for (size_t i = 0; i < web->name_count; i++)
        if (strcasecmp(name, web->names[i]) == 0)
            return true;
    return strcasecmp(name, "localhost") == 0 || addr_parse(name, &address);
}

static struct web_reply complain(unsigned status, const char *why)
{
    struct web_reply reply = {.status = status};
    int size = asprintf(&reply.body, "%s\n", why);

    if (size < 0)
        reply.body = NULL;
    reply.size = (size_t)MAX(size, 0);
    return reply;
}

struct web_reply web_check_host(const struct web *web, const char *host)
{
    if (!host || is_allowed(web, host))
        return (struct web_reply){0};
    return complain(
        403,
        "This name is not allowed. Use the address, or start qolsr web with --allow-host NAME.");
}

struct web_reply web_render(struct web *web, format_writer *write, const char *argument)
{
    struct web_reply reply = {0};
    FILE *out = open_memstream(&reply.body, &reply.size);

    if (!out)
        return complain(503, "out of memory");
    views_expire(&web->views);

    enum format_result result = write(&web->views, argument, out);
    bool whole = !ferror(out);

    reply.status = 200;
    if (fclose(out) == 0 && whole && result == FORMAT_OK)
        return reply;
    free(reply.body);
    return complain(result == FORMAT_UNKNOWN ? 404 : 503,
                    result == FORMAT_OK ? "out of memory" : web->views.error.text);
}
