/* The commands that ask the daemon, and the list of settings. */
#include <getopt.h>

#include "daemon/cli/cli.h"
#include "daemon/cli/fields.h"
#include "qolsr/config.h"
#include "qolsr/control.h"

#define MAX_ARGUMENTS 2

static const struct question {
    const char *name;
    const char *arguments;
    size_t min_arguments, max_arguments;
    const char *help;
} questions[] = {
    {"status", "", 0, 0, "Shows this node, faults that it sees in the mesh, and its counters.\n"},
    {"interfaces", "", 0, 0,
     "Shows each interface's idle, busy, receive and transmit shares, the source that\n"
     "measured them, and why that source is in use.\n"},
    {"links", "", 0, 0,
     "Shows each link to a neighbour. LQ is the share of its packets that arrive here, and\n"
     "NLQ the reverse. AVAILABLE is free now; routes are chosen on ADVERTISED.\n"},
    {"neighbors", "", 0, 0,
     "Shows each neighbour, and who relays for whom: an MPR floods messages, and a QMPR\n"
     "advertises the links that the best paths need.\n"},
    {"topology", "", 0, 0,
     "Shows the links that this node knows. With --json they are a NetJSON NetworkGraph,\n"
     "which `qolsr sim` and `qolsr compare` read.\n"},
    {"routes", " [DEST]", 0, 1,
     "Shows each route's whole path, with its narrowest hop marked. DEST is an address, a\n"
     "prefix, a name or \"default\", and selects the routes that packets to it take.\n"},
    {"names", "", 0, 0, "Shows the name and addresses of each node in reach.\n"},
    {"gateways", "", 0, 0, "Shows the gateways in reach, and which one each class uses.\n"},
    {"get", " [KEY]", 0, 1, "Shows the settings in force: all, a group such as routing, or one.\n"},
    {"set", " KEY VALUE", 2, 2,
     "Changes a setting until the next reload. `qolsr settings` lists the keys.\n\n"
     "  qolsr set thresholds.max_etx 4\n"
     "  qolsr set interfaces.eth0.capacity_kbps 20000\n"
     "  qolsr set announce 192.168.5.0/24,0.0.0.0/0\n"},
    {"reload", "", 0, 0,
     "Reads the configuration file again. Neighbours and routes stay; if the file is\n"
     "refused, so do the old settings.\n"},
};

static struct value_text {
    char text[16384];
} value_text(const json_t *value)
{
    struct value_text out = {""};

    json_dumpb(value, out.text, sizeof(out.text) - 1, JSON_ENCODE_ANY | JSON_REAL_PRECISION(15));
    return out;
}

static void print_values(json_t *values, const char *wanted)
{
    const char *key;
    json_t *value = wanted ? json_object_get(values, wanted) : NULL;

    /* One value stands alone, for scripts. */
    if (value && json_object_size(values) == 1) {
        puts(json_is_string(value) ? json_string_value(value) : value_text(value).text);
        return;
    }

    struct table *table = table_new("KEY\tVALUE");

    json_object_foreach (values, key, value) {
        table_cell(table, "%s", key);
        table_cell(table, "%s", value_text(value).text);
    }
    table_print(table);
}

int cli_request(const struct cli *cli, const char *const *words, size_t count, json_t **reply)
{
    struct error error;
    enum control_result result = control_request(cli->run_dir, words, count, reply, &error);

    if (result == CONTROL_OK)
        return EXIT_OK;
    return cli_fail(result == CONTROL_INVALID ? EXIT_USAGE : EXIT_FAILED, "%s", error.text);
}

static int ask(const struct cli *cli, const char *const *words, size_t count)
{
    json_t *reply;
    int status = cli_request(cli, words, count, &reply);

    if (status != EXIT_OK)
        return status;
    if (cli->json || json_object_get(reply, words[0]))
        cli_print_view(cli, words[0], reply);
    else if (json_object_get(reply, "settings"))
        print_values(json_object_get(reply, "settings"), words[1]);
    json_decref(reply);
    return EXIT_OK;
}

int command_ask(const struct cli *cli, int argc, char **argv)
{
    static const struct option options[] = {
        {"run-dir", required_argument, NULL, 'r'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    const struct question *question = questions;
    const char *words[1 + MAX_ARGUMENTS] = {argv[0]};
    struct cli chosen = *cli;
    size_t count = 0;

    while (strcmp(question->name, argv[0]) != 0)
        question++;

    /* "-" keeps the arguments in order, so that the value of `set` can be a negative number. */
    for (int option; (option = getopt_long(argc, argv, "-r:h", options, NULL)) != -1;) {
        if (option == 'h') {
            printf("Usage: qolsr [-r RUN_DIR] [--json] %s%s\n\n%s", question->name,
                   question->arguments, question->help);
            return EXIT_OK;
        }
        if (option == '?')
            return cli_fail(EXIT_USAGE, "usage: qolsr %s%s", question->name, question->arguments);
        if (option == 'r')
            chosen.run_dir = optarg;
        else if (++count <= MAX_ARGUMENTS)
            words[count] = optarg;
        if (count == 1 && question->min_arguments == 2 && optind < argc &&
            strcmp(argv[optind], "--") != 0)
            words[++count] = argv[optind++];
    }
    for (; optind < argc; optind++)
        if (++count <= MAX_ARGUMENTS)
            words[count] = argv[optind];
    if (count < question->min_arguments || count > question->max_arguments)
        return cli_fail(EXIT_USAGE, "usage: qolsr %s%s", question->name, question->arguments);
    return ask(&chosen, words, 1 + count);
}

static void print_settings(const json_t *settings)
{
    for (size_t i = 0; i < json_array_size(settings); i++) {
        const json_t *row = json_array_get(settings, i);

        printf("%s = %s\n    %s.\n    Takes %s.\n", text_at(row, "key"),
               value_text(json_object_get(row, "default")).text, text_at(row, "help"),
               text_at(row, "allowed"));
    }
}

int command_settings(const struct cli *cli, int argc, char **argv)
{
    if (argc == 2 && (strcmp(argv[1], "--help") == 0 || strcmp(argv[1], "-h") == 0)) {
        puts("Usage: qolsr [--json] settings\n\n"
             "Lists every key with its default, its meaning and what it takes. Needs no daemon.");
        return EXIT_OK;
    }
    if (argc > 1)
        return cli_fail(EXIT_USAGE, "usage: qolsr settings");

    json_t *document = json_pack("{so}", "settings", config_describe());

    if (!document)
        return cli_fail(EXIT_FAILED, "out of memory");
    if (cli->json)
        cli_print_json(document);
    else
        print_settings(json_object_get(document, "settings"));
    json_decref(document);
    return EXIT_OK;
}
