/* The `qolsr` command: its own options, and the choice of a command. */
#include <errno.h>
#include <getopt.h>

#include "cli.h"
#include "qolsr/config.h"
#include "qolsr/text.h"

static const struct command {
    const char *name;
    cli_command *run;
    const char *summary;
} commands[] = {
    {"status", command_ask, "this node, its warnings and its counters"},
    {"interfaces", command_ask, "airtime on each interface, and how it is measured"},
    {"links", command_ask, "quality and available bandwidth of each link"},
    {"neighbors", command_ask, "neighbours and relays"},
    {"topology", command_ask, "the links that this node knows"},
    {"routes", command_ask, "each route's path and bottleneck"},
    {"names", command_ask, "the names of nodes in reach"},
    {"gateways", command_ask, "the ways to the Internet"},
    {"flow", command_flow, "admit, list and delete real-time flows"},
    {"watch", command_watch, "a live screen of airtime and links"},
    {"events", command_events, "follow link and route changes, with their reasons"},
    {"doctor", command_doctor, "find out why the mesh does not work"},
    {"web", command_web, "serve a map, Prometheus metrics, NetJSON and olsrd's tables"},
    {"metrics", command_metrics, "print figures for Prometheus"},
    {"export", command_export, "print NetJSON, jsoninfo or txtinfo"},
    {"get", command_ask, "show the settings in force"},
    {"set", command_ask, "change a setting"},
    {"reload", command_ask, "read the configuration file again"},
    {"settings", command_settings, "explain every setting"},
    {"keygen", command_keygen, "make a key for authentication"},
    {"probe", command_probe, "measure airtime on an interface or in a capture"},
    {"sim", command_sim, "run a mesh on a virtual clock"},
    {"compare", command_compare, "compare the metrics on a topology"},
    {"decode", command_decode, "print the OLSR packets in a capture"},
    {"import-olsrd", command_import, "convert an olsrd.conf"},
};

static void print_usage(FILE *out)
{
    fputs("Usage: qolsr [-r RUN_DIR] [--json] COMMAND ...\n\nCommands:\n", out);
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
        fprintf(out, "  %-14s%s\n", commands[i].name, commands[i].summary);
    fputs("  help COMMAND  a command's arguments and output\n"
          "\nOptions:\n"
          "  -r, --run-dir DIR  the daemon's folder (default " CONFIG_DEFAULT_RUN_DIR ")\n"
          "      --json         JSON instead of tables; may also follow the command\n"
          "  -h, --help         this text\n"
          "      --version      the version\n"
          "\nExit status: 0 success, 1 failure, 2 bad usage or configuration, 3 flow refused.\n",
          out);
}

static int run_command(const struct cli *cli, int argc, char **argv)
{
    const char *name = strcmp(argv[0], "neighbours") == 0 ? "neighbors" : argv[0];
    const char *names[ARRAY_SIZE(commands)];

    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        names[i] = commands[i].name;
        if (strcmp(name, names[i]) == 0) {
            argv[0] = (char *)name;
            optind = 0;
            return commands[i].run(cli, argc, argv);
        }
    }

    const char *nearest = text_nearest(name, names, ARRAY_SIZE(names));

    if (nearest)
        return cli_fail(EXIT_USAGE, "unknown command \"%s\"; did you mean \"%s\"?", name, nearest);
    return cli_fail(EXIT_USAGE, "unknown command \"%s\"; `qolsr --help` lists them", name);
}

static int run_help(const struct cli *cli, char *command)
{
    if (command && command[0] != '-' && strcmp(command, "help") != 0)
        return run_command(cli, 2, (char *[]){command, "--help", NULL});
    print_usage(stdout);
    return EXIT_OK;
}

/* Removes --json from a command's arguments, and returns how many are left. */
static int take_json_option(struct cli *cli, char **argv)
{
    bool options_ended = false;
    int kept = 0;

    for (char **argument = argv; *argument; argument++) {
        options_ended |= strcmp(*argument, "--") == 0;
        if (!options_ended && strcmp(*argument, "--json") == 0)
            cli->json = true;
        else
            argv[kept++] = *argument;
    }
    argv[kept] = NULL;
    return kept;
}

static int run(int argc, char **argv)
{
    static const struct option options[] = {
        {"run-dir", required_argument, NULL, 'r'},
        {"json", no_argument, NULL, 'j'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {0},
    };
    struct cli cli = {.run_dir = CONFIG_DEFAULT_RUN_DIR};

    argv[0] = "qolsr"; /* for getopt's messages */
    for (int option; (option = getopt_long(argc, argv, "+r:h", options, NULL)) != -1;) {
        switch (option) {
        case 'r':
            cli.run_dir = optarg;
            break;
        case 'j':
            cli.json = true;
            break;
        case 'h':
            return run_help(&cli, argv[optind]);
        case 'V':
            puts("qolsr " QOLSR_VERSION);
            return EXIT_OK;
        default:
            return cli_fail(EXIT_USAGE, "`qolsr --help` lists the options");
        }
    }
    argv += optind;
    argc = take_json_option(&cli, argv);
    if (argc == 0) {
        print_usage(stderr);
        return EXIT_USAGE;
    }
    return strcmp(argv[0], "help") == 0 ? run_help(&cli, argv[1]) : run_command(&cli, argc, argv);
}

int main(int argc, char **argv)
{
    int status = run(argc, argv);

    if (fflush(stdout) != 0 || ferror(stdout))
        return cli_fail(EXIT_FAILED, "cannot write the output: %s", strerror(errno));
    return status;
}
