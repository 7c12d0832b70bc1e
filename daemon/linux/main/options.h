/* qolsrd's command line, and the configuration that it leads to. */
#ifndef QOLSR_OPTIONS_H
#define QOLSR_OPTIONS_H

#include "qolsr/config.h"

/* The strings are those of `argv`. */
struct options {
    const char *file; /* NULL: the default file, if it exists */
    const char *run_dir;
    ARRAY(const char *) ifaces;
    ARRAY(const char *) assignments;
    bool verbose, check, version, help;
};

/* Call options_free() whatever the result. */
bool options_parse(struct options *options, int argc, char **argv, struct error *error);
void options_free(struct options *options);
void options_print_usage(FILE *out);

/* The defaults, then the file as it is now, then -i and -o; checked as a whole. */
bool options_configure(const struct options *options, struct config *config, struct error *error);

#endif
