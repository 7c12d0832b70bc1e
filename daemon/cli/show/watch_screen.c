#include <math.h>

#include "daemon/cli/cli.h"
#include "qolsr/text.h"
#include "watch.h"

#define HISTORY_SAMPLES 240
#define LINE_BYTES      2048
#define BAR_WIDTH       24
#define NOTICEABLE_LOSS 0.01 /* in a call */

/* The parameters of the terminal's "select graphic rendition". */
#define BOLD   "1"
#define DIM    "2"
#define RED    "31"
#define GREEN  "32"
#define YELLOW "33"
#define BLUE   "34"
#define CYAN   "36"

struct link_key {
    char text[80];
};

static struct link_key key_of(const json_t *link)
{
    struct link_key key;

    snprintf(key.text, sizeof(key.text), "%s %s", text_at(link, "interface"),
             text_at(link, "remote"));
    return key;
}

bool watch_sample(struct watch *watch)
{
    json_t *link;
    size_t i;

    views_free(&watch->views);
    watch->answered = views_get(&watch->views, "status") &&
                      views_get(&watch->views, "interfaces") && views_get(&watch->views, "links") &&
                      views_get(&watch->views, "flows");
    if (!watch->answered)
        return false;

    json_t *history = json_object();

    json_array_foreach (views_get(&watch->views, "links"), i, link) {
        json_t *before = json_object_get(watch->history, key_of(link).text);
        json_t *samples = before ? json_incref(before) : json_array();

        json_array_append_new(
            samples, json_real(flag_at(link, "symmetric") ? number_at(link, "available_kbps") : 0));
        if (json_array_size(samples) > HISTORY_SAMPLES)
            json_array_remove(samples, 0);
        json_object_set_new(history, key_of(link).text, samples);
    }
    json_decref(watch->history);
    watch->history = history;
    return true;
}

void watch_free(struct watch *watch)
{
    views_free(&watch->views);
    json_decref(watch->history);
}

/* `style` may be NULL. The last row stays empty, or the screen would scroll. */
PRINTF_LIKE(3)
static void put(const struct watch *watch, const char *style, const char *format, ...)
{
    char text[LINE_BYTES], safe[LINE_BYTES];
    va_list args;

    if (watch->terminal && watch->rows_drawn + 1 >= watch->rows)
        return;
    va_start(args, format);
    vsnprintf(text, sizeof(text), format, args);
    va_end(args);
    text_escape(text, safe, sizeof(safe));
    if (style && watch->color)
        printf("\033[%sm%s\033[m", style, safe);
    else
        fputs(safe, stdout);
}

static void end_row(struct watch *watch)
{
    if (!watch->terminal || watch->rows_drawn + 1 < watch->rows)
        fputs(watch->terminal ? "\033[K\n" : "\n", stdout);
    watch->rows_drawn++;
}

/* Sending, receiving, others' traffic and idle time, each with a pattern of its own. */
static void put_airtime(const struct watch *watch, unsigned part, long cells)
{
    static const char *const blocks[] = {"█", "▓", "▒", "·"}, *const letters[] = {"T", "R", "#",
                                                                                  "."};
    static const char *const styles[] = {BLUE, CYAN, YELLOW, DIM};
    char bar[4 * BAR_WIDTH] = "";

    for (; cells > 0; cells--)
        text_append(bar, sizeof(bar), "%s", watch->utf8 ? blocks[part] : letters[part]);
    put(watch, styles[part], "%s", bar);
}

static void draw_iface(struct watch *watch, const json_t *iface)
{
    double tx = number_at(iface, "tx"), rx = number_at(iface, "rx"),
           busy = number_at(iface, "busy");
    const double ends[] = {MIN(tx, busy), MIN(tx + rx, busy), busy, 1};
    long drawn = 0;

    put(watch, NULL, "%-15s ", text_at(iface, "name"));
    if (!json_is_number(json_object_get(iface, "busy"))) {
        put(watch, flag_at(iface, "up") ? DIM : RED, "%s",
            *text_at(iface, "reason") ? text_at(iface, "reason") : "nothing is measured");
        end_row(watch);
        return;
    }
    for (unsigned part = 0; part < ARRAY_SIZE(ends); part++) {
        put_airtime(watch, part, lround(ends[part] * BAR_WIDTH) - drawn);
        drawn = lround(ends[part] * BAR_WIDTH);
    }
    put(watch, NULL, " %3.0f %% busy  ", 100 * busy);
    put(watch, DIM, "%s", text_at(iface, "source"));
    end_row(watch);
}

static void draw_ifaces(struct watch *watch)
{
    static const char *const parts[] = {"sent", "received", "others", "idle"};
    json_t *iface;
    size_t i;

    put(watch, BOLD, "%-15s AIRTIME", "INTERFACE");
    for (unsigned part = 0; part < ARRAY_SIZE(parts); part++) {
        put(watch, NULL, "  ");
        put_airtime(watch, part, 1);
        put(watch, DIM, " %s", parts[part]);
    }
    end_row(watch);
    json_array_foreach (views_get(&watch->views, "interfaces"), i, iface)
        draw_iface(watch, iface);
}

/* The latest samples, from 0 to the highest of them. */
static void put_history(const struct watch *watch, const json_t *samples, size_t width)
{
    static const char *const blocks[] = {"▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
    static const char *const letters[] = {"_", ".", ",", "-", "=", "+", "*", "#"};
    size_t count = json_array_size(samples), first = count - MIN(count, width);
    char line[4 * HISTORY_SAMPLES] = "";
    double highest = 1;

    for (size_t i = first; i < count; i++)
        highest = MAX(highest, json_number_value(json_array_get(samples, i)));
    for (size_t i = first; i < count; i++) {
        long level = lround(json_number_value(json_array_get(samples, i)) / highest * 7);

        text_append(line, sizeof(line), "%s", watch->utf8 ? blocks[level] : letters[level]);
    }
    put(watch, GREEN, "%s", line);
}

static const char *label_of(const json_t *link)
{
    return *text_at(link, "name") ? text_at(link, "name") : text_at(link, "remote");
}

static void draw_link(struct watch *watch, const json_t *link, int name_width, int iface_width)
{
    double kbps = number_at(link, "available_kbps");
    unsigned used = (unsigned)(name_width + iface_width) + 34;
    char delay[16] = "-";

    if (number_at(link, "delay_ms") > 0)
        snprintf(delay, sizeof(delay), "%.1f ms", number_at(link, "delay_ms"));
    put(watch, NULL, "%-*.*s %-*s ", name_width, name_width, label_of(link), iface_width,
        text_at(link, "interface"));
    if (flag_at(link, "symmetric")) {
        put(watch, number_at(link, "etx") >= 2 ? YELLOW : NULL, "%6.2f", number_at(link, "etx"));
        put(watch, NULL, " %9s %13s  ", delay, cli_known_bandwidth(kbps).text);
    } else {
        put(watch, RED, "%30s  ", "one-way");
    }
    put_history(watch, json_object_get(watch->history, key_of(link).text),
                watch->columns - MIN(used + 1, watch->columns));
    end_row(watch);
}

static void draw_links(struct watch *watch)
{
    json_t *links = views_get(&watch->views, "links"), *link;
    int name_width = 15, iface_width = 5;
    size_t i;

    json_array_foreach (links, i, link) {
        name_width = MAX(name_width, (int)MIN(strlen(label_of(link)), watch->columns * 2 / 5));
        iface_width = MAX(iface_width, (int)strlen(text_at(link, "interface")));
    }
    put(watch, BOLD, "%-*s %-*s %6s %9s %13s  HISTORY", name_width, "NEIGHBOUR", iface_width, "ON",
        "ETX", "DELAY", "AVAILABLE");
    end_row(watch);
    json_array_foreach (links, i, link) {
        if (watch->terminal && watch->rows_drawn + 2 == watch->rows &&
            i + 1 < json_array_size(links)) {
            put(watch, DIM, "and %zu more; `qolsr links` lists all", json_array_size(links) - i);
            end_row(watch);
        }
        draw_link(watch, link, name_width, iface_width);
    }
    if (!json_array_size(links)) {
        put(watch, DIM, "No neighbour is heard; `qolsr doctor` looks for the cause.");
        end_row(watch);
    }
}

static void draw_flow(struct watch *watch, const json_t *flow)
{
    char path[LINE_BYTES] = "";

    cli_flow_path(flow, path, sizeof(path));
    put(watch, NULL, "%s -> %s  %s", text_at(flow, "source"), text_at(flow, "destination"),
        cli_bandwidth(number_at(flow, "rate_kbps")).text);
    if (json_is_number(json_object_get(flow, "loss")))
        put(watch, number_at(flow, "loss") >= NOTICEABLE_LOSS ? YELLOW : NULL, "  %.1f %% lost",
            100 * number_at(flow, "loss"));
    if (number_at(flow, "delay_ms") > 0)
        put(watch, NULL, "  %.1f ms", number_at(flow, "delay_ms"));
    put(watch, NULL, "  queue %s", text_at(flow, "queue"));
    end_row(watch);
    put(watch, GREEN, "  %s", path);
    if (*text_at(flow, "moved_because"))
        put(watch, DIM, "  moved because %s", text_at(flow, "moved_because"));
    end_row(watch);
}

/* On a terminal they get at most a third of the rows, two each. */
static void draw_flows(struct watch *watch)
{
    const json_t *flows = views_get(&watch->views, "flows");
    size_t count = json_array_size(flows);
    size_t shown = watch->terminal ? MIN(count, watch->rows / 6) : count;

    if (!count)
        return;
    put(watch, BOLD, "FLOWS");
    if (shown < count)
        put(watch, DIM, "  %zu of %zu; `qolsr flow list` lists all", shown, count);
    end_row(watch);
    for (size_t i = 0; i < shown; i++)
        draw_flow(watch, json_array_get(flows, i));
    end_row(watch);
}

void watch_draw(struct watch *watch)
{
    json_t *warning;
    size_t i;

    watch->rows_drawn = 0;
    if (!watch->answered) {
        put(watch, RED, "%s", watch->views.error.text);
        end_row(watch);
        return;
    }

    const json_t *status = views_get(&watch->views, "status");

    put(watch, BOLD, "%s %s", text_at(status, "name"), text_at(status, "address"));
    put(watch, NULL, "  neighbours %.0f  routes %.0f", number_at(status, "neighbors"),
        number_at(status, "routes"));
    put(watch, DIM, "%s", watch->terminal ? "  q quits" : "");
    end_row(watch);
    json_array_foreach (json_object_get(status, "warnings"), i, warning) {
        put(watch, YELLOW, "warning: %s", text_of(warning));
        end_row(watch);
    }
    end_row(watch);
    draw_ifaces(watch);
    end_row(watch);
    draw_flows(watch);
    draw_links(watch);
}
