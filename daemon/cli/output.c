/* Messages, JSON, figures and progress, as every command shows them. */
#include <time.h>
#include <unistd.h>

#include "cli.h"
#include "fields.h"
#include "qolsr/text.h"

#define PROGRESS_DELAY_MS    1000
#define PROGRESS_TERMINAL_MS 200
#define PROGRESS_LOG_MS      5000

int cli_fail(int status, const char *format, ...)
{
    char message[2048], line[2048];
    va_list args;

    va_start(args, format);
    vsnprintf(message, sizeof(message), format, args);
    va_end(args);

    fflush(stdout);
    fputs("qolsr: ", stderr);
    for (char *rest = message; rest;)
        fprintf(stderr, "%s\n", text_escape(strsep(&rest, "\n"), line, sizeof(line)));
    return status;
}

void cli_print_json(const json_t *document)
{
    /* With all 17 digits, 0.1 would be 0.10000000000000001. */
    json_dumpf(document, stdout, JSON_INDENT(2) | JSON_ENCODE_ANY | JSON_REAL_PRECISION(15));
    putchar('\n');
}

struct cli_text cli_bandwidth(double kbps)
{
    struct cli_text out = {"-"};

    if (kbps >= 999950)
        snprintf(out.text, sizeof(out.text), "%.1f Gbit/s", kbps / 1e6);
    else if (kbps >= 999.5)
        snprintf(out.text, sizeof(out.text), "%.1f Mbit/s", kbps / 1e3);
    else if (kbps > 0)
        snprintf(out.text, sizeof(out.text), "%.0f kbit/s", kbps);
    return out;
}

struct cli_text cli_known_bandwidth(double kbps)
{
    return kbps > 0 ? cli_bandwidth(kbps) : (struct cli_text){"0 kbit/s"};
}

void cli_print_line(const char *format, ...)
{
    char message[2048], line[2048];
    va_list args;

    va_start(args, format);
    vsnprintf(message, sizeof(message), format, args);
    va_end(args);
    puts(text_escape(message, line, sizeof(line)));
}

void cli_flow_path(const json_t *flow, char *buffer, size_t size)
{
    const json_t *path = json_object_get(flow, "path"), *address;
    size_t i;

    json_array_foreach (path, i, address) {
        const char *name = text_of(json_array_get(json_object_get(flow, "path_names"), i));

        text_append(buffer, size, "%s%s", i ? " -> " : "", *name ? name : text_of(address));
    }
    if (!json_array_size(path))
        text_append(buffer, size, "%s", text_at(flow, "reason"));
}

struct error cli_distrust(const json_t *quirk)
{
    struct error sentence;

    error_set(&sentence, "%s is distrusted: %s; %s", text_at(quirk, "figure"),
              text_at(quirk, "reason"), text_at(quirk, "treatment"));
    return sentence;
}

time_ms cli_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (time_ms)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

void progress_show(struct progress *progress, double fraction)
{
    time_ms now = cli_now();
    bool done = fraction >= 1;

    if (!progress->started_at)
        progress->started_at = now;
    if (done ? !progress->shown_at
             : now - progress->started_at < PROGRESS_DELAY_MS ||
                   now - progress->shown_at < PROGRESS_TERMINAL_MS)
        return;

    /* A terminal has one line rewritten; a log gets a new line now and then. */
    if (isatty(STDERR_FILENO)) {
        fputs("\r\033[K", stderr);
        if (!done)
            fprintf(stderr, "%s: %d %%", progress->what, (int)(fraction * 100));
    } else if (done || !progress->shown_at || now - progress->shown_at >= PROGRESS_LOG_MS) {
        fprintf(stderr, "%s: %d %%\n", progress->what, done ? 100 : (int)(fraction * 100));
    } else {
        return;
    }
    progress->shown_at = done ? 0 : now;
}
