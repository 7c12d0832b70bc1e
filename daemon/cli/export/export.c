/* `qolsr metrics` and `qolsr export`: other tools' formats on standard output. */
#include <getopt.h>

#include "daemon/cli/cli.h"
#include "formats.h"

static const char metrics_usage[] =
    "Usage: qolsr [-r RUN_DIR] metrics\n\n"
    "Prints this node's figures for Prometheus. `qolsr web` serves the same at /metrics.\n";

static const char export_usage[] =
    "Usage: qolsr [-r RUN_DIR] export netjson-graph\n"
    "       qolsr [-r RUN_DIR] export netjson-routes [realtime|best_effort]\n"
    "       qolsr [-r RUN_DIR] export jsoninfo|txtinfo [TABLES]\n\n"
    "Prints a NetJSON NetworkGraph or NetworkRoutes, or what olsrd's plugins would. TABLES is\n"
    "/all, or any of /neighbors/links/routes/hna/mid/topology/2hop, and for jsoninfo\n"
    "/gateways/interfaces/version/config. Add /ipv4 or /ipv6 for one family. `qolsr web` serves\n"
    "them too.\n";

static const struct format {
    const char *name;
    format_writer *write;
    int max_arguments;
} formats[] = {
    {"netjson-graph", write_network_graph, 0},
    {"netjson-routes", write_network_routes, 1},
    {"jsoninfo", write_jsoninfo, 1},
    {"txtinfo", write_txtinfo, 1},
};

static int print(const struct cli *cli, format_writer *write, const char *argument)
{
    struct views views = {.run_dir = cli->run_dir};
    enum format_result result = write(&views, argument, stdout);

    views_free(&views);
    if (result == FORMAT_OK)
        return EXIT_OK;
    return cli_fail(result == FORMAT_UNKNOWN ? EXIT_USAGE : EXIT_FAILED, "%s", views.error.text);
}

int command_metrics(const struct cli *cli, int argc, char **argv)
{
    struct cli chosen = *cli;
    int option = cli_option(&chosen, argc, argv, NULL);

    if (option != -1 || optind < argc)
        return cli_usage(metrics_usage, option == 'h');
    return print(&chosen, write_prometheus, NULL);
}

int command_export(const struct cli *cli, int argc, char **argv)
{
    struct cli chosen = *cli;
    int option = cli_option(&chosen, argc, argv, NULL);

    for (size_t i = 0; option == -1 && optind < argc && i < ARRAY_SIZE(formats); i++)
        if (strcmp(argv[optind], formats[i].name) == 0 &&
            argc - optind - 1 <= formats[i].max_arguments)
            return print(&chosen, formats[i].write, argv[optind + 1]);
    return cli_usage(export_usage, option == 'h');
}
