/* The recent past of our links, so that the page's charts are full when it opens. */
#include "daemon/cli/cli.h"
#include "web.h"

#define KEEP_MS     600000
#define MAX_FIGURES 12000 /* links times samples, so a hub's history is shorter */

static void forget_old(json_t *history, time_ms now)
{
    size_t figures = 0;

    for (size_t i = json_array_size(history); i--;) {
        const json_t *sample = json_array_get(history, i);

        figures += json_object_size(json_object_get(sample, "links"));
        if (figures > MAX_FIGURES || (double)now - number_at(sample, "at_ms") > KEEP_MS)
            json_array_remove(history, i);
    }
}

void web_sample(struct web *web)
{
    json_t *figures = json_object(), *link;
    time_ms now = cli_now();
    size_t i;

    views_expire(&web->views);

    const json_t *links = views_get(&web->views, "links");

    json_array_foreach (links, i, link) {
        char key[80];

        snprintf(key, sizeof(key), "%s %s", text_at(link, "interface"), text_at(link, "remote"));
        if (flag_at(link, "symmetric"))
            json_object_set_new(figures, key,
                                json_pack("[OO]", json_object_get(link, "available_kbps"),
                                          json_object_get(link, "advertised_kbps")));
    }
    json_array_append_new(web->history,
                          json_pack("{sI so}", "at_ms", (json_int_t)now, "links", figures));
    forget_old(web->history, now);
}

enum format_result write_history(struct views *views, const char *argument, FILE *out)
{
    const struct web *web = (void *)((char *)views - offsetof(struct web, views));
    double after_ms = argument ? strtod(argument, NULL) : 0;
    json_t *samples = json_array(), *sample;
    json_t *document = json_pack("{sI so}", "now_ms", (json_int_t)cli_now(), "samples", samples);
    size_t i;

    json_array_foreach (web->history, i, sample)
        if (number_at(sample, "at_ms") > after_ms)
            append_item(&document, samples, json_incref(sample));
    return write_json(views, document, out);
}
