/* Lines of commands and their times: a script, or a dialogue. */
#include <strings.h>
#include <unistd.h>

#include "console.h"
#include "qolsr/text.h"

#define SCRIPT_MAX_BYTES ((size_t)16 << 20)
#define BLANKS           " \t\r\n"

/* Text that is pasted from a web page has them. */
static void blank_no_break_spaces(char *line)
{
    while ((line = strstr(line, "\xc2\xa0")))
        line[0] = line[1] = ' ';
}

/* Cuts the next word out of a line. It is NULL at the end and at a comment. */
static bool take_word(char **line, char **word, struct error *error)
{
    char *start = *line + strspn(*line, BLANKS), *end;

    *word = NULL;
    if (!*start || *start == '#')
        return true;
    if (*start == '"' || *start == '\'') {
        end = strchr(start + 1, *start);
        if (!end)
            return error_set(error, "a quote is not closed");
        start++;
    } else {
        end = start + strcspn(start, BLANKS);
    }
    *line = *end ? end + 1 : end;
    *end = '\0';
    *word = start;
    return true;
}

/* Reads "[at TIME | run SECONDS] [COMMAND]". `event->at` is the time that the last line left. */
static bool parse_line(char *line, struct script_event *event, struct error *error)
{
    char **words = event->words;

    blank_no_break_spaces(line);
    if (!take_word(&line, &words[0], error))
        return false;

    bool relative = words[0] && strcasecmp(words[0], "run") == 0;

    if (relative || (words[0] && strcasecmp(words[0], "at") == 0)) {
        time_ms time;
        char *word;

        if (!take_word(&line, &word, error))
            return false;
        if (!word)
            return error_set(error, "%s needs a time in seconds", words[0]);
        if (!sim_parse_time(word, &time, error) || !take_word(&line, &words[0], error))
            return false;
        event->at = relative ? event->at + time : time;
        if (event->at > (time_ms)TOPOLOGY_MAX_SECONDS * 1000)
            return error_set(error, "a run lasts at most %d seconds", TOPOLOGY_MAX_SECONDS);
    }
    for (size_t count = 1; words[count - 1]; count++) {
        if (count > CONSOLE_MAX_WORDS)
            return error_set(error, "too many words; put quotes around one that has blanks");
        if (!take_word(&line, &words[count], error))
            return false;
    }
    return true;
}

static bool is_quit(const struct script_event *event)
{
    const char *word = event->words[0];

    return word && (strcasecmp(word, "quit") == 0 || strcasecmp(word, "exit") == 0);
}

static int compare_events(const void *left, const void *right)
{
    const struct script_event *a = left, *b = right;

    return a->at != b->at ? COMPARE(a->at, b->at) : COMPARE(a->line, b->line);
}

bool script_load(struct script *script, const char *path, struct error *error)
{
    struct script_event event = {0};
    struct error cause;

    script->path = path;
    script->text = text_read_file(path, SCRIPT_MAX_BYTES, error);
    if (!script->text)
        return false;
    for (char *rest = script->text; rest;) {
        event.line++;
        if (!parse_line(strsep(&rest, "\n"), &event, &cause))
            return error_set(error, "%s: line %zu: %s", path, event.line, cause.text);
        script->end = MAX(script->end, event.at);
        if (is_quit(&event))
            break;
        if (event.words[0] && !ARRAY_PUSH(script->events, event))
            return error_set(error, "out of memory");
    }
    ARRAY_SORT(script->events, compare_events);
    return true;
}

void script_free(struct script *script)
{
    free(script->text);
    ARRAY_FREE(script->events);
}

static bool play_event(struct console *console, struct script_event *event, struct error *error)
{
    if (!console->rehearsal && !sim_run_showing(console->sim, event->at, &console->progress))
        return error_set(error, "out of memory");
    return !event->words[0] || console_execute(console, event->words, error);
}

bool script_play(const struct script *script, struct console *console, struct error *error)
{
    struct error cause;

    for (size_t i = 0; i < script->events.count; i++)
        if (!play_event(console, &script->events.items[i], &cause))
            return error_set(error, "%s: line %zu: %s", script->path, script->events.items[i].line,
                             cause.text);
    return true;
}

static bool play_typed(struct console *console, struct script_event *event, struct error *error)
{
    if (event->at < sim_now(console->sim))
        return error_set(error, "it is already %g s", (double)sim_now(console->sim) / 1000);
    if (event->at > sim_now(console->sim)) {
        console->progress.end = event->at;
        console->progress.shown.started_at = 0;
    }
    if (is_quit(event))
        return play_event(console, &(struct script_event){.at = event->at}, error);
    return play_event(console, event, error);
}

size_t console_prompt(struct console *console)
{
    bool terminal = isatty(STDIN_FILENO);
    size_t failures = 0, size = 0;
    struct script_event event = {0};
    struct error error;
    char *line = NULL;

    if (terminal)
        fputs("`help` lists the commands, and `run 30` lets 30 seconds pass.\n", stderr);
    while (!is_quit(&event)) {
        fflush(stdout);
        progress_show(&console->progress.shown, 1);
        event = (struct script_event){.at = sim_now(console->sim)};
        if (terminal)
            fprintf(stderr, "%.10g s> ", (double)event.at / 1000);
        if (getline(&line, &size, stdin) < 0)
            break;
        if (!parse_line(line, &event, &error) || !play_typed(console, &event, &error)) {
            cli_fail(EXIT_USAGE, "%s", error.text);
            failures += !terminal;
        }
    }
    free(line);
    return failures;
}
