/* The commands of a script or a prompt. */
#include "console.h"

#include <fnmatch.h>
#include <strings.h>

#include "qolsr/number.h"
#include "qolsr/text.h"
#include "qolsr/view.h"

/* The sizes of packets that `qolsr flow add` assumes. */
#define VOICE_MAX_KBPS 200
#define VOICE_BYTES    200
#define VIDEO_BYTES    1200

/* A command for one node at a time. `words` are those after the node. */
typedef bool node_action(struct console *console, uint32_t node, char **words, struct error *error);

/* A command that picks its nodes itself. `words` are those after its name. */
typedef bool mesh_action(struct console *console, char **words, struct error *error);

/* The nodes that a word stands for: one by id or name, or else all that match it as a pattern. */
struct selection {
    const struct topology *topology;
    const char *pattern;
    uint32_t only;
};

static bool is_selected(const struct selection *selection, uint32_t node)
{
    const struct topology *topology = selection->topology;

    if (selection->only != NO_NODE)
        return node == selection->only;
    return fnmatch(selection->pattern, topology->nodes.items[node].id, 0) == 0 ||
           fnmatch(selection->pattern, topology_label(topology, node), FNM_CASEFOLD) == 0;
}

/* Advances `*node` until it is selected. False if none is left. */
static bool find_selected(const struct selection *selection, uint32_t *node)
{
    for (; *node < selection->topology->nodes.count; ++*node)
        if (is_selected(selection, *node))
            return true;
    return false;
}

static bool select_nodes(const struct console *console, const char *word,
                         struct selection *selection, struct error *error)
{
    const struct topology *topology = sim_topology(console->sim);

    *selection = (struct selection){topology, word, topology_find(topology, word)};
    return find_selected(selection, &(uint32_t){0}) ||
           sim_find_node(topology, word, error) != NO_NODE;
}

static bool parse_share(const char *text, double *share, struct error *error)
{
    const char *unit = number_scan(text, share);

    if (unit && (!*unit || strcmp(unit, "%") == 0)) {
        *share /= *unit ? 100 : 1;
        if (*share >= 0 && *share <= 1)
            return true;
    }
    return error_set(error, "\"%s\" is not a share: write 0%% to 100%%, or 0 to 1", text);
}

static bool parse_rate(const char *text, uint32_t *kbps, struct error *error)
{
    return topology_parse_kbps(text, kbps) ||
           error_set(error, "\"%s\" is not a rate: write kbit/s, as in 5000, or 5M", text);
}

/* Links */

struct link_change {
    double loss;
    uint32_t kbps; /* 0: the change is one of loss */
};

static bool change_link(struct sim *sim, uint32_t from, uint32_t to, struct link_change change)
{
    return change.kbps ? sim_set_bandwidth(sim, from, to, change.kbps)
                       : sim_set_loss(sim, from, to, change.loss);
}

static size_t count_words(char **words)
{
    size_t count = 0;

    while (words[count])
        count++;
    return count;
}

/* The words are "A", "A B" or "A > B", and then a value. */
static bool change_links(struct console *console, char **words, struct link_change change,
                         struct error *error)
{
    size_t count = count_words(words) - 1;
    const char *far = count > 1 ? words[count - 1] : "*";
    struct selection senders, receivers;
    bool found = false;

    if (count == 3 && strcmp(words[1], ">") != 0 && strcmp(words[1], "->") != 0)
        return error_set(error, "expected \">\" between the nodes, not \"%s\"", words[1]);
    if (!select_nodes(console, words[0], &senders, error) ||
        !select_nodes(console, far, &receivers, error))
        return false;
    for (uint32_t from = 0; find_selected(&senders, &from); from++) {
        for (uint32_t to = 0; find_selected(&receivers, &to); to++) {
            found |= change_link(console->sim, from, to, change);
            if (count < 3)
                change_link(console->sim, to, from, change);
        }
    }
    return found ||
           error_set(error, "no link joins \"%s\" and \"%s\"; `link` adds one", words[0], far);
}

static bool do_loss(struct console *console, char **words, struct error *error)
{
    struct link_change change = {0};

    return parse_share(words[count_words(words) - 1], &change.loss, error) &&
           change_links(console, words, change, error);
}

static bool do_bandwidth(struct console *console, char **words, struct error *error)
{
    struct link_change change = {0};

    return parse_rate(words[count_words(words) - 1], &change.kbps, error) &&
           change_links(console, words, change, error);
}

static bool do_link(struct console *console, char **words, struct error *error)
{
    const struct topology *topology = sim_topology(console->sim);
    uint32_t a = sim_find_node(topology, words[0], error);
    uint32_t b = a == NO_NODE ? NO_NODE : sim_find_node(topology, words[1], error);
    uint32_t kbps;

    if (b == NO_NODE || !parse_rate(words[2], &kbps, error))
        return false;
    if (topology->moves.count)
        return error_set(error, "in a moving mesh, distance decides which links there are");
    if (a == b)
        return error_set(error, "a link needs two different nodes");
    return sim_add_link(console->sim, a, b, kbps) ||
           error_set(error, "\"%s\" and \"%s\" have a link already", words[0], words[1]);
}

static bool do_flow(struct console *console, char **words, struct error *error)
{
    const struct topology *topology = sim_topology(console->sim);
    struct sim_flow flow = {.from = sim_find_node(topology, words[0], error)};
    const struct sim_flow *old;

    flow.to = flow.from == NO_NODE ? NO_NODE : sim_find_node(topology, words[1], error);
    if (flow.to == NO_NODE ||
        (strcasecmp(words[2], "off") != 0 && !parse_rate(words[2], &flow.rate_kbps, error)))
        return false;
    if (flow.from == flow.to)
        return error_set(error, "a flow needs two different nodes");
    for (int i = 0; (old = sim_flow(console->sim, i)); i++) {
        if (old->from == flow.from && old->to == flow.to) {
            sim_flow_set_rate(console->sim, i, flow.rate_kbps);
            return true;
        }
    }
    flow.packet_bytes = flow.rate_kbps <= VOICE_MAX_KBPS ? VOICE_BYTES : VIDEO_BYTES;
    return !flow.rate_kbps || sim_flow_start(console->sim, &flow) >= 0 ||
           error_set(
               error,
               "at the prompt of a mesh of more than %d nodes, flows need a script that starts one",
               CONSOLE_MAX_FLOW_NODES);
}

/* Nodes */

static bool do_busy(struct console *console, uint32_t node, char **words, struct error *error)
{
    double share;

    if (!parse_share(words[0], &share, error))
        return false;
    sim_set_busy(console->sim, node, share);
    return true;
}

static bool do_stop(struct console *console, uint32_t node, char **words, struct error *error)
{
    if (words[0] && strcasecmp(words[0], "gracefully") != 0)
        return error_set(error, "expected \"gracefully\" or nothing, not \"%s\"", words[0]);
    sim_stop(console->sim, node, words[0]);
    return true;
}

static bool do_start(struct console *console, uint32_t node, char **words, struct error *error)
{
    (void)words;
    sim_start(console->sim, node);
    return sim_engine(console->sim, node, 0) || error_set(error, "out of memory");
}

static bool do_gateway(struct console *console, uint32_t node, char **words, struct error *error)
{
    bool off = strcasecmp(words[0], "off") == 0;
    uint32_t kbps = 0;

    if (!off && strcasecmp(words[0], "on") != 0 && !parse_rate(words[0], &kbps, error))
        return false;
    sim_set_gateway(console->sim, node, !off, kbps);
    return true;
}

static bool do_internet(struct console *console, uint32_t node, char **words, struct error *error)
{
    bool on = strcasecmp(words[0], "on") == 0;

    if (!on && strcasecmp(words[0], "off") != 0)
        return error_set(error, "expected on or off, not \"%s\"", words[0]);
    sim_want_internet(console->sim, node, on);
    return true;
}

static bool do_set(struct console *console, uint32_t node, char **words, struct error *error)
{
    const struct config *shared = &console->arguments->config;
    struct config **own = &console->configs[node];
    struct config config = *own ? **own : *shared;

    if (!*own)
        config.olsr.hostname[0] = '\0';
    if (!(words[1] ? config_set(&config, words[0], words[1], error)
                   : config_assign(&config, words[0], error)) ||
        !config_check(&config, error))
        return false;
    if (config.ip_version != shared->ip_version)
        return error_set(error, "ip_version is the same for all nodes; give it with -o");
    free(*own);
    *own = config_clone(&config);
    if (!*own)
        return error_set(error, "out of memory");

    struct olsr_settings settings = config_olsr(*own);

    sim_configure(console->sim, node, &settings);
    return true;
}

/* Questions */

/* Takes the document. `view` is its view, or NULL for an object of paths. */
static void answer(struct console *console, uint32_t node, const char *view, json_t *document)
{
    const struct topology *topology = sim_topology(console->sim);
    double now_s = (double)sim_now(console->sim) / 1000;
    json_t *entry = json_pack("{sf ss}", "time_s", now_s, "node", topology->nodes.items[node].id);
    char label[4 * TOPOLOGY_MAX_ID_BYTES + 1];

    if (view)
        json_object_update(entry, document);
    else
        json_object_set(entry, "paths", document);

    if (console->answers) {
        json_array_append(console->answers, entry);
    } else if (console->cli->json) {
        cli_print_json(entry);
    } else {
        progress_show(&console->progress.shown, 1);
        printf("At %.10g s, %s of %s:\n", now_s, view ? view : "paths",
               text_escape(topology_label(topology, node), label, sizeof(label)));
        if (view)
            cli_print_view(console->cli, view, document);
        else
            sim_print_paths(topology, "CLASS", document);
        putchar('\n');
    }
    json_decref(entry);
    json_decref(document);
}

static bool refuse_table(const char *word, struct error *error)
{
    error_set(error, "there is no table \"%.40s\"; try %s", word, view_name(0));
    for (size_t i = 1; view_name(i); i++)
        text_append(error->text, sizeof(error->text), "%s%s", view_name(i + 1) ? ", " : " or ",
                    view_name(i));
    return false;
}

static bool do_show(struct console *console, uint32_t node, char **words, struct error *error)
{
    struct sim *sim = console->sim;
    const struct view_source source = {
        .nodes = {sim_engine(sim, node, 0), sim_engine(sim, node, 1)}, .now = sim_now(sim)};
    uint32_t destination = words[1] ? topology_find(sim_topology(sim), words[1]) : NO_NODE;
    struct addr address =
        destination == NO_NODE ? (struct addr){0} : sim_address(sim, destination, 0);

    if (!view_exists(words[0]))
        return refuse_table(words[0], error);
    if (console->rehearsal)
        return true;

    struct error problem = {"the node is stopped"};
    json_t *document =
        source.nodes[0]
            ? view_render(&source, words[0], address.family ? addr_text(&address).text : words[1],
                          &problem)
            : NULL;

    /* That there is nothing to show is an answer too, and must not end a long script. */
    if (document)
        answer(console, node, words[0], document);
    else if (console->cli->json)
        answer(console, node, words[0], json_pack("{sn ss}", words[0], "error", problem.text));
    else
        cli_fail(EXIT_OK, "at %.10g s, %s of %s: %s", (double)source.now / 1000, words[0],
                 topology_label(sim_topology(sim), node), problem.text);
    return true;
}

static json_t *walk_both_classes(struct sim_routes *routes, const struct topology *topology,
                                 uint32_t from, uint32_t to)
{
    json_t *paths = json_object();

    for (enum traffic_class traffic = 0; traffic < CLASS_COUNT; traffic++) {
        struct sim_path path;

        sim_walk(routes, traffic, from, to, &path);

        struct sim_quality quality = sim_measure(routes, &path);

        json_object_set_new(paths, traffic_class_name(traffic),
                            sim_path_json(topology, &path, &quality));
    }
    return paths;
}

static bool do_path(struct console *console, char **words, struct error *error)
{
    const struct topology *topology = sim_topology(console->sim);
    uint32_t to = sim_find_node(topology, words[1], error);
    struct selection sources;

    if (to == NO_NODE && strcasecmp(words[1], "internet") == 0)
        to = SIM_INTERNET;
    if (to == NO_NODE || !select_nodes(console, words[0], &sources, error))
        return false;
    if (console->rehearsal)
        return true;

    struct sim_routes *routes = sim_routes(console->sim);

    if (!routes)
        return error_set(error, "out of memory");
    for (uint32_t from = 0; find_selected(&sources, &from); from++)
        answer(console, from, NULL, walk_both_classes(routes, topology, from, to));
    sim_routes_free(routes);
    return true;
}

static const struct command {
    const char *name, *usage, *summary;
    size_t min_words, max_words; /* after the name */
    node_action *on_node;
    mesh_action *on_mesh;
} commands[] = {
    {"loss", "A [[>] B] SHARE", "packet loss: 30% or 0.3", 2, 4, NULL, do_loss},
    {"bandwidth", "A [[>] B] RATE", "goodput: 5000 (kbit/s) or 5M", 2, 4, NULL, do_bandwidth},
    {"link", "A B RATE", "add a wifi link", 3, 3, NULL, do_link},
    {"busy", "A SHARE", "airtime that other traffic takes", 2, 2, do_busy, NULL},
    {"stop", "A [gracefully]", "cut the power, or let the node say goodbye", 1, 2, do_stop, NULL},
    {"start", "A", "start a stopped node", 1, 1, do_start, NULL},
    {"gateway", "A RATE|on|off", "offer an uplink, or withdraw it", 2, 2, do_gateway, NULL},
    {"internet", "A on|off", "have traffic for the Internet", 2, 2, do_internet, NULL},
    {"flow", "A B RATE|off", "send real-time packets from A to B", 3, 3, NULL, do_flow},
    {"set", "A KEY VALUE", "change a setting", 2, 3, do_set, NULL},
    {"show", "A TABLE [DEST]", "routes, links, neighbors, topology, ...", 2, 3, do_show, NULL},
    {"path", "A B|internet", "follow a packet of each class", 2, 2, NULL, do_path},
};

void console_print_help(void)
{
    printf("  %-26s%s\n", "run SECONDS [COMMAND]", "let time pass");
    printf("  %-26s%s\n", "at TIME [COMMAND]", "go on to that time");
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
        printf("  %s %-*s%s\n", commands[i].name, 25 - (int)strlen(commands[i].name),
               commands[i].usage, commands[i].summary);
    puts(
        "  quit\n"
        "A and B are ids, names or patterns such as * and relay-?. \"A B\" means both directions,\n"
        "\"A > B\" one, and \"A\" all of the node's links.");
}

static bool run_command(struct console *console, const struct command *command, char **words,
                        struct error *error)
{
    size_t count = count_words(words);
    struct selection selection;

    if (count < command->min_words || count > command->max_words)
        return error_set(error, "usage: %s %s", command->name, command->usage);
    if (command->on_mesh)
        return command->on_mesh(console, words, error);
    if (!select_nodes(console, words[0], &selection, error))
        return false;
    for (uint32_t node = 0; find_selected(&selection, &node); node++)
        if (!command->on_node(console, node, words + 1, error))
            return false;
    if (command->on_node == do_set && !console->rehearsal)
        sim_warn_of_key(words[1]);
    return true;
}

bool console_execute(struct console *console, char **words, struct error *error)
{
    const char *names[ARRAY_SIZE(commands)];

    if (strcasecmp(words[0], "help") == 0) {
        if (!console->rehearsal && !console->cli->json)
            console_print_help();
        return true;
    }
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        names[i] = commands[i].name;
        if (strcasecmp(words[0], names[i]) == 0)
            return run_command(console, &commands[i], words + 1, error);
    }

    const char *nearest = text_nearest(words[0], names, ARRAY_SIZE(names));

    if (view_exists(words[0]))
        return error_set(error, "to see a table, write: show NODE %s", words[0]);
    if (nearest)
        return error_set(error, "unknown command \"%s\"; did you mean \"%s\"?", words[0], nearest);
    return error_set(error,
                     "unknown command \"%s\"; a line is [at TIME] COMMAND, and "
                     "`qolsr sim --help` lists the commands",
                     words[0]);
}

bool console_open(struct console *console, const struct topology *topology,
                  const struct sim_options *options, struct error *error)
{
    console->configs = calloc(topology->nodes.count, sizeof(*console->configs));
    console->sim = console->configs ? sim_create(topology, options) : NULL;
    return console->sim || error_set(error, "out of memory");
}

void console_close(struct console *console)
{
    for (size_t i = 0; console->sim && i < sim_topology(console->sim)->nodes.count; i++)
        free(console->configs[i]);
    free(console->configs);
    sim_destroy(console->sim);
    json_decref(console->answers);
}
