/* What the commands of `qolsr` share. */
#ifndef QOLSR_CLI_H
#define QOLSR_CLI_H

#include <jansson.h>

#include "qolsr/base.h"

enum exit_status {
    EXIT_OK = 0,
    EXIT_FAILED = 1,
    EXIT_USAGE = 2,   /* also a bad configuration or input file */
    EXIT_REFUSED = 3, /* a flow */
};

/* The options that may stand before or after any command. */
struct cli {
    const char *run_dir;
    bool json;
};

/*
 * A command gets its name in argv[0], then its arguments without --json, ready for getopt_long().
 * It answers --help itself, and returns the exit status.
 */
typedef int cli_command(const struct cli *cli, int argc, char **argv);

cli_command command_ask, command_settings, command_import, command_decode;
cli_command command_flow, command_watch, command_events, command_doctor;
cli_command command_web, command_metrics, command_export;
cli_command command_keygen;
cli_command command_probe;
cli_command command_sim, command_compare;

/* Prints "qolsr: " and the message on stderr, and returns `status`. */
PRINTF_LIKE(2) int cli_fail(int status, const char *format, ...);

struct option;

/* getopt_long() with `own` options, if any. It takes -r itself, and gives 'h' for --help. */
int cli_option(struct cli *cli, int argc, char **argv, const struct option *own);

/* Reads `optarg`, or says what is wrong with it. */
bool cli_number(const char *option, double min, double max, double *number);

/* Prints a command's help if that was `wanted`, or else its first paragraph as an error. */
int cli_usage(const char *help, bool wanted);

/* Asks the daemon. On failure it says why, and returns the exit status. */
int cli_request(const struct cli *cli, const char *const *words, size_t count, json_t **reply);

/* Prints a document on stdout. */
void cli_print_json(const json_t *document);

/* Prints the document of a view (qolsr/view.h) as JSON or as a table, as the user asked. */
void cli_print_view(const struct cli *cli, const char *view, const json_t *document);

/* "850 kbit/s", "15.0 Mbit/s"; "-" for 0. */
struct cli_text {
    char text[32];
};
struct cli_text cli_bandwidth(double kbps);

/* The same, but 0 is "0 kbit/s". */
struct cli_text cli_known_bandwidth(double kbps);

/* Prints a line on stdout, with control characters escaped. */
PRINTF_LIKE(1) void cli_print_line(const char *format, ...);

/* Appends "a -> b -> c" for a row of the view "flows", or why it has no path. */
void cli_flow_path(const json_t *flow, char *buffer, size_t size);

/* A sentence, without its full stop, for an item of a view's "distrusted". */
struct error cli_distrust(const json_t *quirk);

/* Aligned columns. Control characters in a cell are shown escaped. */
struct table;

/* `headings` are separated by tabs; one that starts with '>' is right-aligned. */
struct table *table_new(const char *headings);

/* Adds the next cell; rows wrap by themselves. */
PRINTF_LIKE(2) void table_cell(struct table *table, const char *format, ...);

/* Prints the table on stdout and frees it. */
void table_print(struct table *table);

/* On a clock that never steps. */
time_ms cli_now(void);

/* Shows on stderr how far a job is, once it has run for a second; 1.0 ends the display. */
struct progress {
    const char *what;
    time_ms started_at, shown_at; /* 0 at first */
};
void progress_show(struct progress *progress, double fraction);

#endif
