/* What the options of the commands that talk to a daemon have in common. */
#include <getopt.h>

#include "cli.h"
#include "qolsr/number.h"

#define MAX_OPTIONS 16

int cli_option(struct cli *cli, int argc, char **argv, const struct option *own)
{
    struct option all[MAX_OPTIONS + 1] = {
        {"run-dir", required_argument, NULL, 'r'},
        {"help", no_argument, NULL, 'h'},
    };
    int option;

    for (size_t count = 2; own && own->name && count < MAX_OPTIONS; own++)
        all[count++] = *own;
    while ((option = getopt_long(argc, argv, "r:h", all, NULL)) == 'r')
        cli->run_dir = optarg;
    return option;
}

bool cli_number(const char *option, double min, double max, double *number)
{
    if (number_parse(optarg, min, max, number))
        return true;
    cli_fail(EXIT_USAGE, "%s: \"%.40s\" is not a number from %.10g to %.10g", option, optarg, min,
             max);
    return false;
}

int cli_usage(const char *help, bool wanted)
{
    const char *end = strstr(help, "\n\n");

    if (wanted)
        fputs(help, stdout);
    else
        fprintf(stderr, "%.*s\n", end ? (int)(end - help) : -1, help);
    return wanted ? EXIT_OK : EXIT_USAGE;
}
