/* `qolsr flow`: real-time flows, and their admission. */
#include <getopt.h>
#include <unistd.h>

#include "daemon/cli/cli.h"
#include "daemon/cli/fields.h"
#include "qolsr/control.h"
#include "qolsr/olsr_flow.h"

#define OPTION_COUNT 4

static const char usage[] =
    "Usage: qolsr [-r RUN_DIR] [--json] flow add DEST --rate KBPS [OPTION]...\n"
    "       qolsr [-r RUN_DIR] [--json] flow list\n"
    "       qolsr [-r RUN_DIR] [--json] flow del ID\n\n"
    "`list` shows the real-time flows that enter the mesh here or are pinned through this node.\n"
    "A lasting flow gets a path by itself, and has the id \"auto\".\n\n"
    "`add` asks in advance. It finds a path with room for a flow to DEST, an address or a name,\n"
    "and pins real-time packets to it. Without one it names the bottleneck, and the status is "
    "3.\n\n"
    "  --rate KBPS     the flow's rate, IP headers included\n"
    "  --max-delay MS  the longest one-way delay of the path (default: any)\n"
    "  --packet BYTES  the size of its IP packets (default: 200 up to 200 kbit/s, else 1200)\n"
    "  --from PREFIX   its senders, if they are behind this node (default: this node)\n";

/* They go to the daemon under the same names. */
static const struct option options[] = {
    {"rate", required_argument, NULL, 0},
    {"max-delay", required_argument, NULL, 1},
    {"packet", required_argument, NULL, 2},
    {"from", required_argument, NULL, 3},
    {0},
};

struct arguments {
    struct cli cli;
    char options[OPTION_COUNT][128]; /* "rate=64", or empty */
    struct olsr_flow_request request;
};

/* So that a request that follows, here or at another node, sees the result. */
static void settle(void)
{
    fflush(stdout);
    usleep(FLOW_SETTLE_MS * 1000);
}

static void print_answer(json_t *flow)
{
    char path[4096] = "";

    if (!json_array_size(json_object_get(flow, "path"))) {
        printf("Refused: %s.\n", text_at(flow, "reason"));
        return;
    }
    cli_flow_path(flow, path, sizeof(path));
    printf("Flow %.0f is admitted: %s", number_at(flow, "id"), path);
    if (number_at(flow, "delay_ms") > 0)
        printf(", %.1f ms", number_at(flow, "delay_ms"));
    printf("; %s.\n", text_at(flow, "reason"));
}

static int add(const struct arguments *arguments, const char *destination)
{
    const char *words[2 + OPTION_COUNT] = {"flow-add", destination};
    size_t count = 2;
    json_t *reply;

    if (!arguments->request.rate_kbps)
        return cli_fail(EXIT_USAGE, "flow add needs --rate KBPS");
    for (size_t i = 0; i < OPTION_COUNT; i++)
        if (arguments->options[i][0])
            words[count++] = arguments->options[i];

    int status = cli_request(&arguments->cli, words, count, &reply);

    if (status != EXIT_OK)
        return status;
    if (arguments->cli.json)
        cli_print_json(reply);
    else
        print_answer(reply);
    if (flag_at(reply, "admitted"))
        settle();
    else
        status = EXIT_REFUSED;
    json_decref(reply);
    return status;
}

/* Lists the flows, or with an id deletes one. */
static int list_or_delete(const struct cli *cli, const char *id)
{
    json_t *reply;
    int status =
        cli_request(cli, (const char *[]){id ? "flow-del" : "flows", id}, id ? 2 : 1, &reply);

    if (status != EXIT_OK)
        return status;
    if (!id || cli->json)
        cli_print_view(cli, "flows", reply);
    if (id)
        settle();
    json_decref(reply);
    return EXIT_OK;
}

int command_flow(const struct cli *cli, int argc, char **argv)
{
    struct arguments arguments = {.cli = *cli};
    bool has_options = false;
    struct error error;

    for (int option; (option = cli_option(&arguments.cli, argc, argv, options)) != -1;) {
        if (option >= OPTION_COUNT)
            return cli_usage(usage, option == 'h');
        has_options = true;
        snprintf(arguments.options[option], sizeof(*arguments.options), "%s=%s",
                 options[option].name, optarg);
        if (!control_flow_option(&arguments.request, arguments.options[option], &error))
            return cli_fail(EXIT_USAGE, "%s", error.text);
    }

    const char *verb = optind < argc ? argv[optind] : "list";
    int operands = MAX(argc - optind - 1, 0);

    if (strcmp(verb, "add") == 0 && operands == 1)
        return add(&arguments, argv[optind + 1]);
    if (strcmp(verb, "del") == 0 && operands == 1 && !has_options)
        return list_or_delete(&arguments.cli, argv[optind + 1]);
    if (strcmp(verb, "list") == 0 && operands == 0 && !has_options)
        return list_or_delete(&arguments.cli, NULL);
    return cli_usage(usage, false);
}
