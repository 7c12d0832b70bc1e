#include "options.h"

#include <errno.h>
#include <getopt.h>
#include <unistd.h>

enum {
    OPTION_CHECK = 256,
    OPTION_VERSION,
};

void options_print_usage(FILE *out)
{
    fputs("usage: qolsrd [-c FILE] [-i IFACE]... [-r RUN_DIR] [-o KEY=VALUE]... [-v]\n"
          "              [--check] [--version]\n"
          "\n"
          "  -c FILE       configuration (default " CONFIG_DEFAULT_FILE ", if it exists)\n"
          "  -i IFACE      run on this interface, or on all that match a pattern such\n"
          "                as 'wg*', as well as those in the file\n"
          "  -r RUN_DIR    control socket, hosts file and state (default " CONFIG_DEFAULT_RUN_DIR
          ")\n"
          "  -o KEY=VALUE  override a setting, such as thresholds.max_etx=5\n"
          "  -v            log in detail\n"
          "  --check       check the configuration, and exit\n"
          "  --version     print the version, and exit\n"
          "\n"
          "SIGHUP reloads. SIGTERM and SIGINT undo all changes to the kernel, and exit.\n",
          out);
}

static bool take_option(struct options *options, int option, const char *word, struct error *error)
{
    switch (option) {
    case 'c':
        options->file = optarg;
        return true;
    case 'r':
        options->run_dir = optarg;
        return *optarg || error_set(error, "-r needs a folder");
    case 'i':
        return ARRAY_PUSH(options->ifaces, optarg) || error_set(error, "out of memory");
    case 'o':
        return ARRAY_PUSH(options->assignments, optarg) || error_set(error, "out of memory");
    case 'v':
        return options->verbose = true;
    case 'h':
        return options->help = true;
    case OPTION_CHECK:
        return options->check = true;
    case OPTION_VERSION:
        return options->version = true;
    case ':':
        return error_set(error, "-%c needs a value", optopt);
    default:
        if (optopt > 0 && optopt < OPTION_CHECK)
            return error_set(error, "unknown option -%c", optopt);
        return error_set(error, "unknown option %s", word);
    }
}

bool options_parse(struct options *options, int argc, char **argv, struct error *error)
{
    static const struct option words[] = {
        {"check", no_argument, NULL, OPTION_CHECK},
        {"version", no_argument, NULL, OPTION_VERSION},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    int option;

    *options = (struct options){.run_dir = CONFIG_DEFAULT_RUN_DIR};
    while ((option = getopt_long(argc, argv, ":c:i:r:o:vh", words, NULL)) != -1)
        if (!take_option(options, option, argv[optind - 1], error))
            return false;
    if (optind < argc)
        return error_set(error, "unexpected \"%s\"; name an interface with -i, a file with -c",
                         argv[optind]);
    return true;
}

void options_free(struct options *options)
{
    ARRAY_FREE(options->ifaces);
    ARRAY_FREE(options->assignments);
}

bool options_configure(const struct options *options, struct config *config, struct error *error)
{
    const char *file = options->file;

    /* A default file that cannot be read is an error, not an absent one. */
    if (!file && (access(CONFIG_DEFAULT_FILE, F_OK) == 0 || errno != ENOENT))
        file = CONFIG_DEFAULT_FILE;

    config_defaults(config);
    if (file && !config_load(config, file, error))
        return false;
    FOR_EACH (name, options->ifaces)
        if (!config_add_iface(config, *name, error))
            return false;
    FOR_EACH (assignment, options->assignments)
        if (!config_assign(config, *assignment, error))
            return false;
    return config_check(config, error);
}
