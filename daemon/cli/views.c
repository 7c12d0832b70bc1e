#include "views.h"

#include "cli.h"
#include "qolsr/control.h"

#define KEEP_MS 1000

void views_expire(struct views *views)
{
    if (cli_now() - views->kept_at >= KEEP_MS)
        views_free(views);
}

json_t *views_get(struct views *views, const char *view)
{
    json_t *reply, *content = json_object_get(views->kept, view);

    if (content || control_request(views->run_dir, &view, 1, &reply, &views->error) != CONTROL_OK)
        return content;
    if (!views->kept) {
        views->kept = json_object();
        views->kept_at = cli_now();
    }
    content = json_object_iter_value(json_object_iter(reply));
    if (json_object_set(views->kept, view, content) != 0) {
        error_set(&views->error, "out of memory");
        content = NULL;
    }
    json_decref(reply);
    return content;
}

void views_free(struct views *views)
{
    json_decref(views->kept);
    views->kept = NULL;
}
