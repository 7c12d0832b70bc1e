/* The command line of `qolsr sim` and `qolsr compare`. */
#include <errno.h>
#include <inttypes.h>
#include <math.h>

#include "common.h"
#include "qolsr/number.h"
#include "qolsr/text.h"

#define MAX_OWN_OPTIONS 8
#define FIRST_OWN       256

static const char shared_usage[] =
    "      --duration S       virtual seconds to run (default 60)\n"
    "      --seed N           the same seed gives the same run (default 1)\n"
    "  -o, --option KEY=VALUE a setting of qolsrd, for every node\n"
    "  -c, --config FILE      settings from a file; later options override it\n"
    "      --bandwidth RATE   for links that have none: 5M, or 2M-30M to draw by seed\n"
    "      --range METRES     radio range of random layouts and movement files (default 250)\n"
    "      --cost-is-etx      read NetJSON's cost as ETX, though the file names another metric\n"
    "      --lossless         let every link deliver every packet\n"
    "\n"
    "TOPOLOGY is a file (\"-\": standard input) with NetJSON, a meshviewer.json, the topology of\n"
    "olsrd's jsoninfo or ns-2 movement; or one of line:NODES, grid:COLUMNSxROWS, random:NODES and\n"
    "random:NODES:WIDTHxHEIGHT.\n";

static const struct option shared_options[] = {
    {"duration", required_argument, NULL, 'd'},
    {"seed", required_argument, NULL, 's'},
    {"option", required_argument, NULL, 'o'},
    {"config", required_argument, NULL, 'c'},
    {"bandwidth", required_argument, NULL, 'b'},
    {"range", required_argument, NULL, 'R'},
    {"cost-is-etx", no_argument, NULL, 'e'},
    {"lossless", no_argument, NULL, 'l'},
    {"help", no_argument, NULL, 'h'},
};

bool sim_parse_time(const char *text, time_ms *time, struct error *error)
{
    double value;
    const char *unit = number_scan(text, &value);
    double unit_ms = unit && strcmp(unit, "ms") == 0 ? 1 : 1000;

    if (!unit || (*unit && unit_ms > 1 && strcmp(unit, "s") != 0) || value < 0 ||
        value * unit_ms > TOPOLOGY_MAX_SECONDS * 1000.0)
        return error_set(error, "\"%s\" is not a time from 0 to %d seconds", text,
                         TOPOLOGY_MAX_SECONDS);
    *time = llround(value * unit_ms);
    return true;
}

uint32_t sim_find_node(const struct topology *topology, const char *word, struct error *error)
{
    uint32_t node = topology_find(topology, word);
    size_t count = topology->nodes.count;

    if (node != NO_NODE)
        return node;

    const char **labels = calloc(count, sizeof(*labels));

    for (uint32_t i = 0; labels && i < count; i++)
        labels[i] = topology_label(topology, i);

    const char *nearest = labels ? text_nearest(word, labels, count) : NULL;

    free(labels);
    error_set(error, "there is no node \"%s\"", word);
    if (nearest)
        text_append(error->text, sizeof(error->text), "; did you mean \"%s\"?", nearest);
    return NO_NODE;
}

static bool parse_seed(const char *text, uint64_t *seed, struct error *error)
{
    errno = 0;
    *seed = strtoull(text, NULL, 10);
    return (*text && !text[strspn(text, "0123456789")] && !errno && *seed <= INT64_MAX) ||
           error_set(error, "--seed: \"%s\" is not a whole number from 0 to %" PRId64, text,
                     INT64_MAX);
}

static bool parse_bandwidths(const char *text, struct topology_options *options,
                             struct error *error)
{
    const char *dash = strchr(text, '-');
    char low[32];

    snprintf(low, sizeof(low), "%.*s", (int)strcspn(text, "-"), text);
    return (topology_parse_kbps(low, &options->low_kbps) &&
            topology_parse_kbps(dash ? dash + 1 : text, &options->high_kbps) &&
            options->low_kbps <= options->high_kbps) ||
           error_set(error,
                     "--bandwidth: \"%s\" is not a rate such as 5000 (kbit/s) or 5M, or a "
                     "rising range such as 2M-30M",
                     text);
}

static void warn(void *context, enum log_level level, const char *line)
{
    (void)context, (void)level;
    cli_fail(EXIT_OK, "warning: %s", line);
}

void sim_warn_of_key(const char *assignment)
{
    char key[128];

    assignment += strspn(assignment, " \t");
    snprintf(key, sizeof(key), "%.*s", (int)strcspn(assignment, "= \t"), assignment);
    if (!config_reaches_engine(key))
        cli_fail(EXIT_OK, "warning: %s has no effect in a simulation", key);
}

/* Warns of the keys that the file changes. One warning does for all the interfaces. */
static bool load_config(struct config *config, const char *path, struct error *error)
{
    json_t *before = config_get(config, NULL, error), *value;
    bool ok = before && config_load(config, path, error);
    json_t *after = ok ? config_get(config, NULL, error) : NULL;
    const char *key;

    json_object_foreach (after, key, value)
        if (json_object_get(before, key) && !json_equal(value, json_object_get(before, key)))
            sim_warn_of_key(key);
    json_decref(before);
    json_decref(after);
    return ok;
}

static bool take_shared(int option, const char *value, struct sim_arguments *arguments,
                        struct error *error)
{
    struct topology_options *topology = &arguments->topology;

    switch (option) {
    case 'd':
        return (sim_parse_time(value, &arguments->duration_ms, error) && arguments->duration_ms) ||
               error_set(error, "--duration: \"%s\" is not a time above 0 and up to %d seconds",
                         value, TOPOLOGY_MAX_SECONDS);
    case 's':
        return parse_seed(value, &topology->seed, error);
    case 'o':
        if (!config_assign(&arguments->config, value, error))
            return false;
        sim_warn_of_key(value);
        return true;
    case 'c':
        return load_config(&arguments->config, value, error);
    case 'b':
        return parse_bandwidths(value, topology, error);
    case 'R':
        return number_parse(value, 1, 1e6, &topology->range_m) ||
               error_set(error, "--range: \"%s\" is not a number of metres from 1 to 1000000",
                         value);
    case 'e':
        topology->cost_is_etx = true;
        return true;
    case 'l':
        topology->lossless = true;
        return true;
    default:
        return error_set(error, "--help lists the options");
    }
}

bool sim_read_arguments(int argc, char **argv, const char *usage, const struct sim_option *own,
                        struct sim_arguments *arguments, int *status)
{
    struct option options[ARRAY_SIZE(shared_options) + MAX_OWN_OPTIONS + 1] = {0};
    struct error error;
    bool ok = true;

    memcpy(options, shared_options, sizeof(shared_options));
    for (int i = 0; i < MAX_OWN_OPTIONS && own[i].name; i++)
        options[ARRAY_SIZE(shared_options) + (size_t)i] = (struct option){
            own[i].name, own[i].flag ? no_argument : required_argument, NULL, FIRST_OWN + i};
    *arguments = (struct sim_arguments){.topology.seed = 1};
    config_defaults(&arguments->config);

    for (int option; ok && (option = getopt_long(argc, argv, "o:c:h", options, NULL)) != -1;) {
        if (option == 'h') {
            printf("%s%s", usage, shared_usage);
            *status = EXIT_OK;
            return false;
        }
        if (option < FIRST_OWN)
            ok = take_shared(option, optarg, arguments, &error);
        else if (own[option - FIRST_OWN].flag)
            *own[option - FIRST_OWN].flag = true;
        else
            *own[option - FIRST_OWN].value = optarg;
    }
    if (ok && argc - optind > 1)
        ok = error_set(&error, "unexpected \"%s\" after the topology", argv[optind + 1]);
    if (!ok || !config_check(&arguments->config, &error)) {
        *status = cli_fail(EXIT_USAGE, "%s", error.text);
        return false;
    }
    config_warn(&arguments->config, &(struct logger){.write = warn});
    arguments->source = argv[optind];
    return true;
}

struct sim_options sim_options_of(const struct sim_arguments *arguments)
{
    enum ip_version version = arguments->config.ip_version;

    return (struct sim_options){
        .seed = arguments->topology.seed,
        .settings = config_olsr(&arguments->config),
        .families = {version == IP_VERSION_6 ? FAMILY_IPV6 : FAMILY_IPV4,
                     version == IP_VERSION_BOTH ? FAMILY_IPV6 : FAMILY_NONE},
    };
}
