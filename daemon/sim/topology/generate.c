/* Layouts made to order: "line:N", "grid:WxH" and "random:N[:WxH]". */
#include <math.h>

#include "sources.h"

#define GRID_LOW_KBPS  2000
#define GRID_HIGH_KBPS 30000

/* In a random layout of no stated size; enough for most such meshes to be in one piece. */
#define MEAN_NEIGHBORS 10

/* Steps over `before` and a whole number above 0. */
static bool take_count(const char **text, const char *before, uint32_t *count)
{
    size_t skip = strlen(before);

    if (strncmp(*text, before, skip) != 0)
        return false;

    size_t digits = strspn(*text + skip, "0123456789");

    if (digits == 0 || digits > 8)
        return false;
    *count = (uint32_t)strtoul(*text + skip, NULL, 10);
    *text += skip + digits;
    return *count > 0;
}

static bool place_node(struct topology *topology, struct point place, struct error *error)
{
    char id[24];

    snprintf(id, sizeof(id), "%zu", topology->nodes.count);

    uint32_t node = topology_add_node(topology, id, error);

    if (node != NO_NODE)
        topology->nodes.items[node].place = place;
    return node != NO_NODE;
}

static bool join(struct topology *topology, uint32_t a, uint32_t b, struct error *error)
{
    struct topology_link link = {.ends = {a, b}, .delivery = {1, 1}};

    return topology_add_link(topology, &link, error);
}

static bool make_grid(struct topology *topology, uint32_t columns, uint32_t rows,
                      struct error *error)
{
    double step_m = topology->options.range_m;

    if (!topology->options.low_kbps) {
        topology->options.low_kbps = GRID_LOW_KBPS;
        topology->options.high_kbps = GRID_HIGH_KBPS;
    }
    for (uint32_t row = 0; row < rows; row++) {
        for (uint32_t column = 0; column < columns; column++) {
            uint32_t node = row * columns + column;

            if (!place_node(topology, (struct point){column * step_m, row * step_m}, error) ||
                (column > 0 && !join(topology, node - 1, node, error)) ||
                (row > 0 && !join(topology, node - columns, node, error)))
                return false;
        }
    }
    return true;
}

static bool make_random(struct topology *topology, uint32_t count, uint32_t width_m,
                        uint32_t height_m, struct error *error)
{
    uint64_t state = topology->options.seed;

    if (!width_m)
        width_m = height_m = (uint32_t)fmin(
            ceil(topology->options.range_m * sqrt(count * M_PI / MEAN_NEIGHBORS)), 1e8);
    topology_note(topology, "The nodes stand at random in %u x %u m.", width_m, height_m);
    for (uint32_t i = 0; i < count; i++) {
        double x = random_below(&state, width_m + 1);
        double y = random_below(&state, height_m + 1);

        if (!place_node(topology, (struct point){x, y}, error))
            return false;
    }
    return assume_radio_links(topology, error);
}

bool is_layout_recipe(const char *source)
{
    return strncmp(source, "line:", 5) == 0 || strncmp(source, "grid:", 5) == 0 ||
           strncmp(source, "random:", 7) == 0;
}

bool generate_layout(struct topology *topology, const char *recipe, struct error *error)
{
    uint32_t count, width = 0, height = 0;

    if (take_count(&recipe, "line:", &count)) {
        if (!*recipe)
            return make_grid(topology, count, 1, error);
    } else if (take_count(&recipe, "grid:", &width)) {
        if (take_count(&recipe, "x", &height) && !*recipe)
            return make_grid(topology, width, height, error);
    } else if (take_count(&recipe, "random:", &count)) {
        if (!*recipe ||
            (take_count(&recipe, ":", &width) && take_count(&recipe, "x", &height) && !*recipe))
            return make_random(topology, count, width, height, error);
    }
    return error_set(error, "expected line:NODES, grid:COLUMNSxROWS, random:NODES or "
                            "random:NODES:WIDTHxHEIGHT, in whole numbers above 0");
}
