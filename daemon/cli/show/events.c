/* `qolsr events`: link and route changes as they happen. */
#include <getopt.h>
#include <math.h>
#include <time.h>

#include "daemon/cli/cli.h"
#include "daemon/cli/fields.h"
#include "qolsr/control.h"
#include "qolsr/text.h"

static const char usage[] =
    "Usage: qolsr [-r RUN_DIR] [--json] events\n\n"
    "Prints each change of a link or a route, with its reason, until the daemon stops. With\n"
    "--json each event is one line.\n";

#define ADD(line, ...) text_append((line)->text, sizeof((line)->text), __VA_ARGS__)

static void add_subject(struct error *line, const json_t *event, const char *key)
{
    ADD(line, "%s", text_at(event, key));
    if (*text_at(event, "name"))
        ADD(line, " (%s)", text_at(event, "name"));
}

static void add_route(struct error *line, const json_t *event)
{
    add_subject(line, event, "destination");
    ADD(line, " %s", text_at(event, "class"));
    if (*text_at(event, "next_hop"))
        ADD(line, " via %s on %s", text_at(event, "next_hop"), text_at(event, "interface"));
    if (*text_at(event, "previous_next_hop"))
        ADD(line, ", was via %s", text_at(event, "previous_next_hop"));
}

static void add_link(struct error *line, const json_t *event)
{
    add_subject(line, event, "remote");
    ADD(line, " on %s", text_at(event, "interface"));
    if (number_at(event, "advertised_kbps") > 0)
        ADD(line, " at %s", cli_bandwidth(number_at(event, "advertised_kbps")).text);
    if (number_at(event, "previous_kbps") > 0)
        ADD(line, ", was %s", cli_bandwidth(number_at(event, "previous_kbps")).text);
}

static void print_event(const json_t *event)
{
    long long epoch_ms = llround(number_at(event, "time") * 1000);
    time_t seconds = (time_t)(epoch_ms / 1000);
    struct error line = {""}, safe;
    struct tm local;
    char clock[16] = "";

    if (localtime_r(&seconds, &local))
        strftime(clock, sizeof(clock), "%T", &local);
    ADD(&line, "%s.%03lld  %-14s  ", clock, epoch_ms % 1000, text_at(event, "event"));
    if (json_object_get(event, "destination"))
        add_route(&line, event);
    else if (json_object_get(event, "remote"))
        add_link(&line, event);
    else
        ADD(&line, "%.0f events", number_at(event, "count"));
    ADD(&line, ": %s", text_at(event, "reason"));
    fputs(text_escape(line.text, safe.text, sizeof(safe.text)), stdout);
}

static bool take(void *context, json_t *event)
{
    const struct cli *cli = context;

    if (cli->json)
        json_dumpf(event, stdout, JSON_REAL_PRECISION(15));
    else
        print_event(event);
    putchar('\n');
    return fflush(stdout) == 0;
}

int command_events(const struct cli *cli, int argc, char **argv)
{
    struct cli chosen = *cli;
    struct error error;
    int option = cli_option(&chosen, argc, argv, NULL);

    if (option != -1 || optind < argc)
        return cli_usage(usage, option == 'h');
    if (control_follow(chosen.run_dir, take, &chosen, &error) != CONTROL_OK)
        return cli_fail(EXIT_FAILED, "%s", error.text);
    return EXIT_OK;
}
