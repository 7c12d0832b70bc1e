#include "hosts.h"

#include <ctype.h>
#include <strings.h>

#define BLANKS " \t\r\v\f"

static int compare_hosts(const void *a, const void *b)
{
    const struct host *first = a, *second = b;
    int by_name = strcmp(first->name, second->name);

    return by_name ? by_name : COMPARE(first->order, second->order);
}

void hosts_sort(struct hosts *hosts)
{
    ARRAY_SORT(hosts->list, compare_hosts);
}

/*
 * Each of our lines says so itself. Were the markers alone to decide, a line typed between them,
 * or the loss of the second, would cost the user entries.
 */
static bool is_ours(const char *line)
{
    size_t length = strcspn(line, "\n");

    while (length && isspace((unsigned char)line[length - 1]))
        length--;
    return (length == strlen(HOSTS_BEGIN) && memcmp(line, HOSTS_BEGIN, length) == 0) ||
           (length == strlen(HOSTS_END) && memcmp(line, HOSTS_END, length) == 0) ||
           (length > strlen(HOSTS_TAG) &&
            memcmp(line + length - strlen(HOSTS_TAG), HOSTS_TAG, strlen(HOSTS_TAG)) == 0);
}

static size_t first_at_or_after(const struct hosts *hosts, const char *name)
{
    size_t low = 0, high = hosts->list.count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (strcmp(hosts->list.items[middle].name, name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void yield_name(struct hosts *hosts, const char *word, size_t length)
{
    char label[NAME_SIZE] = "";

    if (length > 1 && word[length - 1] == '.')
        length--;

    const char *dot = memchr(word, '.', length);
    size_t label_length = dot ? (size_t)(dot - word) : length;

    if (label_length >= sizeof(label) ||
        (dot && (length - label_length - 1 != strlen(hosts->domain) ||
                 strncasecmp(dot + 1, hosts->domain, strlen(hosts->domain)) != 0)))
        return;
    for (size_t i = 0; i < label_length; i++)
        label[i] = (char)tolower((unsigned char)word[i]);
    for (size_t i = first_at_or_after(hosts, label);
         i < hosts->list.count && strcmp(hosts->list.items[i].name, label) == 0; i++) {
        hosts->list.items[i].name_taken = true;
        hosts->list.items[i].full_name_taken |= dot || !hosts->domain[0];
    }
}

void hosts_yield(struct hosts *hosts, const char *line)
{
    if (is_ours(line))
        return;
    for (bool is_address = true;; is_address = false) {
        line += strspn(line, BLANKS);

        size_t length = strcspn(line, BLANKS "#\n");

        if (length == 0)
            return;
        if (!is_address)
            yield_name(hosts, line, length);
        line += length;
    }
}

void hosts_print(const struct hosts *hosts, const char *tag, FILE *out)
{
    FOR_EACH (host, hosts->list) {
        if (host->full_name_taken)
            continue;
        fputs(addr_text(&host->addr).text, out);
        if (hosts->domain[0])
            fprintf(out, " %s.%s", host->name, hosts->domain);
        if (!host->name_taken)
            fprintf(out, " %s", host->name);
        fprintf(out, "%s\n", tag);
    }
}

static void print_block(const struct hosts *hosts, FILE *out)
{
    fputs(HOSTS_BEGIN "\n", out);
    hosts_print(hosts, HOSTS_TAG, out);
    fputs(HOSTS_END "\n", out);
}

void hosts_merge(const struct hosts *hosts, const char *text, FILE *out)
{
    bool placed = !hosts;

    while (*text) {
        size_t length = strcspn(text, "\n");
        bool ended = text[length] == '\n';
        bool ours = is_ours(text);

        /* Ahead of a last line without an end, so that removing the block restores every byte. */
        if (!placed && (ours || !ended)) {
            print_block(hosts, out);
            placed = true;
        }
        if (!ours)
            fwrite(text, 1, length + ended, out);
        text += length + ended;
    }
    if (!placed)
        print_block(hosts, out);
}
