/* The view "routes": all of them, or those that packets to one destination take. */
#include "render.h"

struct route_list {
    struct render *render;
    struct addr self;

    /* With a destination: the longest match so far in each class. */
    struct prefix wanted;
    json_t *best[CLASS_COUNT];
    uint8_t best_length[CLASS_COUNT];
};

static void add_path(struct route_list *list, json_t *row, const struct olsr_route_view *route)
{
    struct render *render = list->render;
    json_t *path = json_array(), *names = json_array(), *widths = json_array();

    for (size_t i = 0; i <= route->hops; i++) {
        const struct addr *address = i ? &route->path[i - 1].address : &list->self;

        render_append(render, path, spell_addr(address));
        render_append(render, names, spell_name(olsr_name_of(render->node, address)));
        if (i)
            render_append(render, widths, spell_kbps(route->path[i - 1].weight.width_kbps));
    }
    render_set(render, row, "path", path);
    render_set(render, row, "path_names", names);
    render_set(render, row, "hop_kbps", widths);
}

static json_t *describe(struct route_list *list, const struct olsr_route_view *route)
{
    struct render *render = list->render;
    json_t *row = json_object();

    render_set(render, row, "destination", spell_prefix(&route->route.destination));
    render_set(render, row, "class", json_string(traffic_class_name(route->route.traffic)));
    render_set(render, row, "next_hop", spell_addr(&route->route.next_hop));
    render_set(render, row, "interface", json_string(route->iface_name));
    render_set(render, row, "hops", json_integer((json_int_t)route->hops));
    render_set(render, row, "etx", spell_etx(route->weight.etx));
    render_set(render, row, "bottleneck_kbps", spell_kbps(route->weight.width_kbps));
    render_set(render, row, "fallback", json_boolean(route->fallback));
    add_path(list, row, route);
    return row;
}

static void add_route(void *context, const struct olsr_route_view *route)
{
    struct route_list *list = context;

    render_append(list->render, list->render->content, describe(list, route));
}

static void keep_longest_match(void *context, const struct olsr_route_view *route)
{
    struct route_list *list = context;
    const struct prefix *destination = &route->route.destination;
    unsigned traffic = route->route.traffic;

    if (destination->length > list->wanted.length ||
        !prefix_contains(destination, &list->wanted.addr) ||
        (list->best[traffic] && destination->length < list->best_length[traffic]))
        return;
    json_decref(list->best[traffic]);
    list->best[traffic] = describe(list, route);
    list->best_length[traffic] = destination->length;
}

/* A name on the mesh has no dots: they were its own and are now hyphens, or begin the domain. */
static bool resolve_name(const struct olsr *node, const char *text, struct addr *address)
{
    char rest[256], name[NAME_SIZE];

    snprintf(rest, sizeof(rest), "%s", text);
    for (char *end = rest + strlen(rest); end; end = strrchr(rest, '.')) {
        *end = '\0';
        name_normalise(rest, name);
        if (name[0] && olsr_address_of(node, name, address))
            return true;
    }
    return false;
}

static bool looks_like_address(const char *text)
{
    return strpbrk(text, ":/") || (strchr(text, '.') && !text[strspn(text, "0123456789.")]);
}

bool resolve_destination(const struct olsr *node, const char *text, struct prefix *wanted)
{
    struct addr address = olsr_status(node).address;
    struct error ignored;

    if (looks_like_address(text))
        return prefix_parse(text, wanted, &ignored);
    if (resolve_name(node, text, &address))
        *wanted = prefix_of_host(&address);
    else if (strcmp(text, "default") == 0)
        *wanted = prefix_around(&address, 0);
    else
        return false;
    return true;
}

struct own_search {
    struct prefix wanted;
    bool found;
};

static void match_address(struct own_search *search, const struct addr *address)
{
    struct prefix own = prefix_of_host(address);

    search->found |= prefix_compare(&own, &search->wanted) == 0;
}

static void match_iface(void *context, const struct olsr_iface_view *iface)
{
    match_address(context, &iface->info->addr);
}

/* Our own addresses would otherwise seem to lie along the default route. */
static bool is_own(const struct olsr *node, const struct prefix *wanted)
{
    struct own_search search = {*wanted, false};
    struct addr self = olsr_status(node).address;

    match_address(&search, &self);
    olsr_each_iface(node, match_iface, &search);
    return search.found;
}

void render_routes(struct render *render)
{
    struct route_list list = {.render = render, .self = olsr_status(render->node).address};

    if (!render->argument) {
        render->incomplete |= !olsr_each_route(render->node, add_route, &list);
    } else if (resolve_destination(render->node, render->argument, &list.wanted) &&
               !is_own(render->node, &list.wanted)) {
        render->incomplete |= !olsr_each_route(render->node, keep_longest_match, &list);
        for (size_t i = 0; i < CLASS_COUNT; i++)
            if (list.best[i])
                render_append(render, render->content, list.best[i]);
    }
}

void explain_no_route(const struct view_source *source, const char *argument, struct error *error)
{
    struct prefix wanted;
    bool known = looks_like_address(argument) || strcmp(argument, "default") == 0;

    if (looks_like_address(argument) && !prefix_parse(argument, &wanted, error))
        return;
    for (size_t i = 0; i < ARRAY_SIZE(source->nodes); i++) {
        if (!source->nodes[i] || !resolve_destination(source->nodes[i], argument, &wanted))
            continue;
        if (is_own(source->nodes[i], &wanted)) {
            error_set(error, "%.80s is this node", argument);
            return;
        }
        known = true;
    }
    if (known)
        error_set(error, "no route to %.80s", argument);
    else
        error_set(error, "no node in reach is named \"%.80s\"; `qolsr names` lists them", argument);
}
