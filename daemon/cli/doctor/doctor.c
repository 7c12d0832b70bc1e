/* `qolsr doctor`: its options, the order of its examination, and its report. */
#include <getopt.h>

#include "daemon/cli/cli.h"
#include "daemon/cli/views.h"
#include "doctor.h"
#include "qolsr/config.h"

/* A quiet mesh sends a HELLO every second interval. */
#define INTERVALS_TO_LISTEN 2.5
#define MAX_LISTEN_S        30

static const char usage[] =
    "Usage: qolsr [-r RUN_DIR] [--json] doctor [--quick] [INTERFACE]...\n\n"
    "Says what keeps this node from routing, and the remedy. It changes nothing and sends "
    "nothing.\n"
    "As root it listens for a few seconds, to find a firewall. Name interfaces to check them\n"
    "when no daemon runs. The exit status is 1 if there is a problem, and 0 for warnings alone.\n\n"
    "  --quick  do not listen\n";

struct examination {
    struct views views;
    struct doctor_facts facts;
    struct doctor_iface ifaces[2 * OLSR_MAX_IFACES];
    struct error skipped; /* empty if nothing was */
};

static bool ask_daemon(struct examination *exam)
{
    struct doctor_facts *facts = &exam->facts;

    views_free(&exam->views);
    if ((facts->status = views_get(&exam->views, "status")) &&
        (facts->interfaces = views_get(&exam->views, "interfaces")) &&
        (facts->links = views_get(&exam->views, "links")) &&
        (facts->settings = views_get(&exam->views, "get")))
        return true;
    facts->status = facts->interfaces = facts->links = facts->settings = NULL;
    facts->no_daemon = exam->views.error.text;
    return false;
}

static void add_iface(struct examination *exam, const char *name)
{
    for (size_t i = 0; i < exam->facts.iface_count; i++)
        if (strcmp(exam->ifaces[i].name, name) == 0)
            return;
    if (exam->facts.iface_count == ARRAY_SIZE(exam->ifaces))
        return;

    struct doctor_iface *iface = &exam->ifaces[exam->facts.iface_count++];

    snprintf(iface->name, sizeof(iface->name), "%s", name);
    doctor_inspect(iface);
}

/* The control socket can be reached from another network namespace, whose kernel state differs. */
static bool is_elsewhere(const struct doctor_facts *facts)
{
    struct addr address;
    json_t *row;
    size_t i;

    json_array_foreach (facts->interfaces, i, row)
        if (flag_at(row, "up") &&
            addr_parse(text_of(json_array_get(json_object_get(row, "addresses"), 0)), &address))
            return !doctor_holds_address(&address);
    return false;
}

static void examine(struct examination *exam, char *const *names, bool quick)
{
    struct doctor_facts *facts = &exam->facts;
    bool running = ask_daemon(exam);
    double listen_s = INTERVALS_TO_LISTEN * number_at(facts->settings, "hello_interval");

    facts->ifaces = exam->ifaces;
    if (is_elsewhere(facts)) {
        error_set(
            &exam->skipped,
            "the kernel's settings and the firewall: the daemon is in another network namespace");
        return;
    }
    for (size_t i = 0; i < json_array_size(facts->interfaces); i++)
        add_iface(exam, text_at(json_array_get(facts->interfaces, i), "name"));
    for (; *names; names++)
        add_iface(exam, *names);
    if (!running || quick || listen_s > MAX_LISTEN_S) {
        error_set(&exam->skipped, "the firewall: %s",
                  !running ? "that needs the daemon"
                  : quick  ? "--quick was given"
                           : "HELLOs are too rare to wait for");
        return;
    }

    struct error why;

    if (!doctor_listen(facts, (time_ms)(MAX(listen_s, 1) * 1000), &why))
        error_set(&exam->skipped, "the firewall: %.400s", why.text);
    ask_daemon(exam);
}

static int report(const struct cli *cli, const struct examination *exam, json_t *findings)
{
    size_t problems = 0, i;
    json_t *finding;

    json_array_foreach (findings, i, finding) {
        bool problem = text_is(finding, "severity", "problem");

        problems += problem;
        if (!cli->json)
            printf("%s  %s\n         %s\n\n", problem ? "PROBLEM" : "Warning",
                   text_at(finding, "text"), text_at(finding, "remedy"));
    }
    if (cli->json) {
        json_t *document = json_pack("{sO ss?}", "findings", findings, "not_checked",
                                     exam->skipped.text[0] ? exam->skipped.text : NULL);

        cli_print_json(document);
        json_decref(document);
    } else {
        if (exam->skipped.text[0])
            printf("Not checked: %s.\n", exam->skipped.text);
        printf("Problems: %zu. Warnings: %zu.", problems, json_array_size(findings) - problems);
        if (exam->facts.status)
            printf(" Neighbours: %.0f. Routes: %.0f.", number_at(exam->facts.status, "neighbors"),
                   number_at(exam->facts.status, "routes"));
        putchar('\n');
    }
    return problems ? EXIT_FAILED : EXIT_OK;
}

static bool are_iface_names(char *const *names)
{
    struct config scratch;
    struct error error;

    config_defaults(&scratch);
    for (; *names; names++)
        if (!config_add_iface(&scratch, *names, &error))
            return !cli_fail(EXIT_USAGE, "%s", error.text);
    return true;
}

int command_doctor(const struct cli *cli, int argc, char **argv)
{
    static const struct option options[] = {{"quick", no_argument, NULL, 'q'}, {0}};
    struct cli chosen = *cli;
    bool quick = false;

    for (int option; (option = cli_option(&chosen, argc, argv, options)) != -1; quick = true)
        if (option != 'q')
            return cli_usage(usage, option == 'h');
    if (!are_iface_names(argv + optind))
        return EXIT_USAGE;

    struct examination exam = {.views = {.run_dir = chosen.run_dir}};

    examine(&exam, argv + optind, quick);

    json_t *findings = doctor_judge(&exam.facts);
    int status =
        findings ? report(&chosen, &exam, findings) : cli_fail(EXIT_FAILED, "out of memory");

    json_decref(findings);
    views_free(&exam.views);
    return status;
}
