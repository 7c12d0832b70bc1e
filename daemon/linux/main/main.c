/* qolsrd: from the command line to an exit status. */
#include <signal.h>
#include <unistd.h>

#include "daemon.h"
#include "daemon/linux/log.h"
#include "privileges.h"

enum {
    EXIT_USAGE = 2,
};

static int fail(const struct logger *log, const struct error *error, int status)
{
    log_printf(log, LEVEL_ERROR, "%s", error->text);
    return status;
}

static int run(const struct options *options, struct config *config, struct keyring *keyring,
               const struct logger *log)
{
    struct error error;

    if (!options_configure(options, config, &error) || !privileges_check(config, &error) ||
        !keyring_load(keyring, config->auth.key_file, log, &error))
        return fail(log, &error, EXIT_USAGE);
    config_warn(config, log);
    if (options->check) {
        printf("The configuration is valid%s.\n",
               config->iface_count ? "" : ", but names no interface: qolsrd will need -i");
        return EXIT_SUCCESS;
    }
    if (!daemon_accepts(config, &error))
        return fail(log, &error, EXIT_USAGE);

    /* Losing the log's reader, or meeting a limit on file size, must not end the routing. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    return daemon_run(options, config, keyring, log, &error) ? EXIT_SUCCESS
                                                             : fail(log, &error, EXIT_FAILURE);
}

int main(int argc, char **argv)
{
    static struct config config; /* too large for the stack; only what is used takes memory */
    struct log log = {.fd = STDERR_FILENO};
    struct logger logger = log_logger(&log);
    struct options options;
    struct keyring keyring = {0};
    struct error error;
    int status = EXIT_SUCCESS;

    if (!options_parse(&options, argc, argv, &error)) {
        status = fail(&logger, &error, EXIT_USAGE);
        options_print_usage(stderr);
    } else if (options.help) {
        options_print_usage(stdout);
    } else if (options.version) {
        puts("qolsrd " QOLSR_VERSION);
    } else {
        log.verbose = options.verbose;
        status = run(&options, &config, &keyring, &logger);
    }
    keyring_wipe(&keyring);
    options_free(&options);
    return status;
}
