/* The commands that steer a simulation, from a script or a prompt. */
#ifndef QOLSR_CLI_SIM_CONSOLE_H
#define QOLSR_CLI_SIM_CONSOLE_H

#include "common.h"

#define CONSOLE_MAX_WORDS 8

/* Flows need each node to keep a route table, which would make the prompt of a larger mesh slow. */
#define CONSOLE_MAX_FLOW_NODES 200

struct console {
    const struct cli *cli;
    const struct sim_arguments *arguments;
    struct sim *sim;
    struct sim_progress progress;
    struct config **configs; /* per node; NULL until `set` gives it one of its own */
    json_t *answers;         /* if set, answers are gathered here and not printed */
    bool rehearsal;          /* commands are checked and answer nothing */
};

/* Starts a simulation. Close the console whether or not that works. */
bool console_open(struct console *console, const struct topology *topology,
                  const struct sim_options *options, struct error *error);
void console_close(struct console *console);

/* Carries out a command at the present time. The words end with NULL. */
bool console_execute(struct console *console, char **words, struct error *error);

void console_print_help(void);

struct script_event {
    time_ms at;
    size_t line;
    char *words[CONSOLE_MAX_WORDS + 1]; /* none for a line that only lets time pass */
};

/* All zeroes is the empty one. */
struct script {
    const char *path;
    char *text;
    ARRAY(struct script_event) events; /* by time */
    time_ms end;
};

/* Errors, here and below, name the file and the line. */
bool script_load(struct script *script, const char *path, struct error *error);
void script_free(struct script *script);

/* Carries out each event when its time comes or, in a rehearsal, at once. */
bool script_play(const struct script *script, struct console *console, struct error *error);

/* Takes commands from standard input until `quit` or its end. Returns how many failed in a pipe. */
size_t console_prompt(struct console *console);

#endif
