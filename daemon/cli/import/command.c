/* `qolsr import-olsrd` */
#include <getopt.h>
#include <unistd.h>

#include "daemon/cli/cli.h"
#include "daemon/cli/fields.h"
#include "import.h"
#include "uci.h"

static const char usage[] =
    "Usage: qolsr [--json] import-olsrd [--uci] FILE > qolsrd.conf\n\n"
    "Writes a configuration with which qolsrd joins the mesh that olsrd was in, and lists\n"
    "each setting that it could not carry over. FILE is an olsrd.conf, OpenWrt's\n"
    "/etc/config/olsrd, or - for standard input.\n\n"
    "  --uci  write OpenWrt's /etc/config/qolsr instead of a qolsrd.conf\n";

static void print_left_out(FILE *out, const char *margin, const json_t *left_out)
{
    if (json_array_size(left_out))
        fprintf(out, "%sNot carried over:\n", margin);
    for (size_t i = 0; i < json_array_size(left_out); i++) {
        const json_t *item = json_array_get(left_out, i);

        fprintf(out, "%s  line %d: %s: %s\n", margin, (int)number_at(item, "line"),
                text_at(item, "setting"), text_at(item, "reason"));
    }
}

/* The caller frees the text. */
static char *config_text(const struct config *config, bool from_uci, bool to_uci)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    if (!out)
        return NULL;
    fputs(
        "# Made by `qolsr import-olsrd`. Once no olsrd is left, set wire = \"qolsr\" everywhere.\n",
        out);
    if (!config->iface_count)
        fputs("# There is no interface yet: add one here, or start qolsrd with -i.\n", out);
    else if (from_uci && !to_uci)
        fputs(
            "# The interfaces have OpenWrt's logical names. Change them to those of the devices,\n"
            "# or import with --uci.\n",
            out);

    bool printed = to_uci ? uci_print(config, from_uci, out) : config_print(config, out);

    if (fclose(out) == 0 && printed)
        return text;
    free(text);
    return NULL;
}

static int report(const struct cli *cli, const char *text, json_t *left_out)
{
    json_t *document = json_pack("{ss sO}", "config", text, "not_carried_over", left_out);

    if (document && cli->json) {
        cli_print_json(document);
    } else if (document) {
        fputs(text, stdout);
        print_left_out(stdout, "# ", left_out);
        if (!isatty(STDOUT_FILENO))
            print_left_out(stderr, "", left_out);
    }

    int status = document ? EXIT_OK : cli_fail(EXIT_FAILED, "out of memory");

    json_decref(document);
    return status;
}

static int convert(const struct cli *cli, const char *path, const struct olsrd_conf *conf, bool uci)
{
    struct config config;
    json_t *left_out = import_olsrd(conf, &config);
    int status;

    /* OpenWrt's service knows where its dnsmasq looks for names. */
    if (uci)
        config.names.hosts_file[0] = config.names.dnsmasq_pid_file[0] = '\0';

    char *text = config_text(&config, conf->from_uci, uci);

    if (config.iface_count || json_array_size(left_out) < conf->statements.count) {
        status = report(cli, text, left_out);
    } else {
        print_left_out(stderr, "", left_out);
        status = cli_fail(EXIT_USAGE, "%s: no usable Interface section or other setting of olsrd's",
                          path);
    }
    free(text);
    json_decref(left_out);
    return status;
}

int command_import(const struct cli *cli, int argc, char **argv)
{
    static const struct option options[] = {
        {"help", no_argument, NULL, 'h'}, {"uci", no_argument, NULL, 'u'}, {0}};
    bool uci = false;
    int option;
    struct olsrd_conf conf = {0};
    struct error error;

    while ((option = getopt_long(argc, argv, "h", options, NULL)) == 'u')
        uci = true;
    if (option == 'h') {
        fputs(usage, stdout);
        return EXIT_OK;
    }
    if (option != -1 || optind != argc - 1)
        return cli_fail(EXIT_USAGE, "usage: qolsr import-olsrd [--uci] FILE");

    int status = olsrd_conf_read(&conf, argv[optind], &error)
                     ? convert(cli, argv[optind], &conf, uci)
                     : cli_fail(EXIT_USAGE, "%s", error.text);

    olsrd_conf_free(&conf);
    return status;
}
