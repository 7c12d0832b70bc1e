/* A comparison as one HTML file: report.html, with each @@name@@ in it filled in. */
#include <math.h>

#include "compare.h"
#include "qolsr/text.h"

/* report.html with its style and script, which rules.mk compiles in. */
extern const unsigned char report_page[];

static void put_text(const char *text, FILE *file)
{
    for (; *text; text++) {
        if (strchr("<>&\"'", *text))
            fprintf(file, "&#%d;", *text);
        else
            putc(*text, file);
    }
}

static bool put_title(const struct study *study, FILE *file)
{
    char title[1024];

    put_text(text_escape(study->title, title, sizeof(title)), file);
    return true;
}

static bool put_counts(const struct study *study, FILE *file)
{
    fprintf(file, "%zu nodes, %zu links; %.0f of %.0f pairs compared", study->topology->nodes.count,
            study->topology->links.count, number_at(study->summary, "compared_pairs"),
            number_at(study->summary, "pairs"));
    return true;
}

static bool put_rows(const struct study *study, FILE *file)
{
    json_t *rows = study_table(study), *row, *cell;
    size_t i, column;

    json_array_foreach (rows, i, row) {
        json_array_foreach (row, column, cell) {
            const char *text = json_string_value(cell);

            if (column == 0)
                fprintf(file, "<tr%s><th scope=\"row\">", *text == ' ' ? " class=\"detail\"" : "");
            else
                fputs("<td>", file);
            put_text(text, file);
        }
        putc('\n', file);
    }
    json_decref(rows);
    return i > 0;
}

static bool put_assumptions(const struct study *study, FILE *file)
{
    const json_t *note;
    size_t i;

    json_array_foreach (json_object_get(study->summary, "assumptions"), i, note) {
        fputs("<li>", file);
        put_text(json_string_value(note), file);
        putc('\n', file);
    }
    return true;
}

/* Inside a script element only "<" is special, and JSON has it only in strings. */
static int put_json_part(const char *part, size_t size, void *file)
{
    for (size_t i = 0; i < size; i++) {
        if (part[i] == '<')
            fputs("\\u003c", file);
        else
            putc(part[i], file);
    }
    return 0;
}

static bool put_data(const struct study *study, FILE *file)
{
    json_t *data = json_pack(
        "{so so sO so}", "graph", topology_to_json(study->topology), "distributions",
        study_distributions(study), "summary", study->summary, "pair",
        study->from == NO_NODE ? json_null() : json_pack("[ii]", (int)study->from, (int)study->to));
    bool ok = json_dump_callback(data, put_json_part, file,
                                 JSON_COMPACT | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(9)) == 0;

    json_decref(data);
    return ok;
}

static long next_hop(const struct study *study, size_t trial, size_t index)
{
    size_t count = study->topology->nodes.count;
    const struct pair_result *pair =
        study_pair(study, trial, (uint32_t)(index / count), (uint32_t)(index % count));

    return pair->hops ? pair->next_hop : -1;
}

/* Per trial, next hops by source and then destination, in runs: next hop or -1, then length. */
static bool put_routes(const struct study *study, FILE *file)
{
    size_t pairs = study->topology->nodes.count * study->topology->nodes.count;

    for (size_t trial = 0; trial < TRIAL_COUNT; trial++) {
        fputs(trial ? "],\n[" : "[[", file);
        for (size_t start = 0, end = 0; start < pairs; start = end) {
            long next = next_hop(study, trial, start);

            while (end < pairs && next_hop(study, trial, end) == next)
                end++;
            fprintf(file, "%s%ld,%zu", start ? "," : "", next, end - start);
        }
    }
    fputs("]]", file);
    return true;
}

/* How many of a path's nodes it takes, until the last of them has the rest as its own path. */
static uint32_t lead_in(const struct study *study, const struct sim_path *path, uint32_t to)
{
    struct sim_path rest;
    uint32_t hop = 1;

    for (; hop < path->hops; hop++) {
        study_path(study, DEFAULT_TRIAL, path->nodes[hop], to, &rest);
        if (rest.hops == path->hops - hop &&
            memcmp(rest.nodes, &path->nodes[hop], (rest.hops + 1) * sizeof(*rest.nodes)) == 0)
            break;
    }
    return hop;
}

/* Flows that part from their next hop's path: the pair's index, then the nodes until they join one.
 */
static bool put_detours(const struct study *study, FILE *file)
{
    uint32_t count = (uint32_t)study->topology->nodes.count;
    const char *separator = "";
    struct sim_path path;

    putc('[', file);
    for (uint32_t pair = 0; pair < count * count; pair++) {
        study_path(study, DEFAULT_TRIAL, pair / count, pair % count, &path);

        uint32_t hops = lead_in(study, &path, pair % count);

        if (hops < 2)
            continue;
        fprintf(file, "%s[%u", separator, pair);
        for (uint32_t hop = 1; hop <= hops; hop++)
            fprintf(file, ",%u", path.nodes[hop]);
        putc(']', file);
        separator = ",";
    }
    putc(']', file);
    return true;
}

static bool put_headings(const struct study *study, FILE *file)
{
    for (size_t trial = 0; trial < TRIAL_COUNT; trial++)
        fprintf(file, "<th class=\"%s\">%s", study->trials[trial].name, study->trials[trial].name);
    return true;
}

static const struct {
    const char *mark;
    bool (*put)(const struct study *study, FILE *file);
} parts[] = {
    {"@@title@@", put_title},     {"@@counts@@", put_counts},           {"@@rows@@", put_rows},
    {"@@data@@", put_data},       {"@@assumptions@@", put_assumptions}, {"@@routes@@", put_routes},
    {"@@detours@@", put_detours}, {"@@headings@@", put_headings},
};

bool report_html(const struct study *study, FILE *file)
{
    for (const char *rest = (const char *)report_page; *rest;) {
        size_t i = 0;

        while (i < ARRAY_SIZE(parts) && strncmp(rest, parts[i].mark, strlen(parts[i].mark)) != 0)
            i++;
        if (i == ARRAY_SIZE(parts))
            putc(*rest++, file);
        else if (parts[i].put(study, file))
            rest += strlen(parts[i].mark);
        else
            return false;
    }
    return true;
}
