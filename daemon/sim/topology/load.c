/* The choice of a reader for a topology. */
#include <unistd.h>

#include "qolsr/text.h"
#include "sources.h"

#define DEFAULT_RANGE_M 250

static void begin(struct topology *topology, const struct topology_options *options)
{
    topology->options = *options;
    if (options->range_m <= 0)
        topology->options.range_m = DEFAULT_RANGE_M;
}

static bool finish(struct topology *topology, struct error *error)
{
    if (!topology->nodes.count)
        return error_set(error, "there are no nodes");
    assume_bandwidths(topology);
    if (topology->options.lossless) {
        FOR_EACH (link, topology->links)
            link->delivery[0] = link->delivery[1] = 1;
        topology_note(topology, "Loss is off: every link delivers every packet.");
    }
    return true;
}

bool topology_from_json(struct topology *topology, const json_t *document,
                        const struct topology_options *options, struct error *error)
{
    begin(topology, options);
    return netjson_read(topology, document, error) && finish(topology, error);
}

static bool read_text(struct topology *topology, char *text, struct error *error)
{
    char first = text[strspn(text, " \t\n")];
    json_error_t problem;

    if (!first)
        return error_set(error, "the file is empty");
    if (first != '{' && first != '[') {
        if (strstr(text, "$node_"))
            return setdest_read(topology, text, error);
        return error_set(error, "line 1: neither a JSON topology, which starts with '{', nor an "
                                "ns-2 movement file; to save a live mesh, use "
                                "`qolsr topology --json`");
    }

    json_t *document = json_loads(text, 0, &problem);

    if (!document)
        return error_set(
            error, "line %d, column %d: %s%s", problem.line, problem.column, problem.text,
            json_error_code(&problem) == json_error_invalid_utf8 ? "; save the file as UTF-8" : "");

    bool ok = netjson_read(topology, document, error);

    json_decref(document);
    return ok;
}

bool topology_load(struct topology *topology, const char *source,
                   const struct topology_options *options, struct error *error)
{
    struct error cause;
    bool ok;

    begin(topology, options);
    if (is_layout_recipe(source) && access(source, F_OK) != 0) {
        ok = generate_layout(topology, source, &cause);
    } else {
        char *text = text_read_file(source, TOPOLOGY_MAX_FILE_BYTES, error);

        if (!text)
            return false;
        ok = read_text(topology, text, &cause);
        free(text);
    }
    return (ok && finish(topology, &cause)) || error_set(error, "%s: %s", source, cause.text);
}
