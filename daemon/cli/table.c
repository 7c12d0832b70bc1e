/* Aligned columns. */
#include "cli.h"
#include "qolsr/text.h"

#define MAX_COLUMNS 32
#define GAP         2

struct table {
    struct {
        size_t width;
        bool right;
    } columns[MAX_COLUMNS];
    size_t column_count;
    ARRAY(char *) cells; /* row by row, the headings first */
    bool incomplete;     /* memory ran out */
};

static size_t character_count(const char *utf8)
{
    size_t count = 0;

    for (; *utf8; utf8++)
        count += (*utf8 & 0xc0) != 0x80;
    return count;
}

struct table *table_new(const char *headings)
{
    struct table *table = calloc(1, sizeof(*table));

    while (table && table->column_count < MAX_COLUMNS) {
        bool right = *headings == '>';
        size_t length = strcspn(headings += right, "\t");

        table->columns[table->column_count++].right = right;
        table_cell(table, "%.*s", (int)length, headings);
        if (!headings[length])
            break;
        headings += length + 1;
    }
    return table;
}

static char *escaped_copy(const char *text)
{
    size_t size = 4 * strlen(text) + 1;
    char *copy = malloc(size);

    return copy ? text_escape(text, copy, size) : NULL;
}

void table_cell(struct table *table, const char *format, ...)
{
    char *text, *cell = NULL;
    va_list args;

    if (!table || table->incomplete)
        return;
    va_start(args, format);
    if (vasprintf(&text, format, args) >= 0) {
        cell = escaped_copy(text);
        free(text);
    }
    va_end(args);

    size_t *width = &table->columns[table->cells.count % table->column_count].width;

    if (cell && ARRAY_PUSH(table->cells, cell)) {
        *width = MAX(*width, character_count(cell));
    } else {
        free(cell);
        table->incomplete = true;
    }
}

/* Spaces are held back until text follows, so that no line ends in them. */
static void print_row(const struct table *table, char *const *cells, size_t count)
{
    size_t spaces = 0;

    for (size_t i = 0; i < count; i++) {
        size_t slack = table->columns[i].width - character_count(cells[i]);

        spaces += table->columns[i].right ? slack : 0;
        if (*cells[i]) {
            printf("%*s%s", (int)spaces, "", cells[i]);
            spaces = 0;
        }
        spaces += GAP + (table->columns[i].right ? 0 : slack);
    }
    putchar('\n');
}

void table_print(struct table *table)
{
    if (!table || table->incomplete)
        cli_fail(EXIT_FAILED, "out of memory: the table is incomplete");
    if (!table)
        return;
    for (size_t at = 0; at < table->cells.count; at += table->column_count)
        print_row(table, table->cells.items + at,
                  MIN(table->column_count, table->cells.count - at));
    FOR_EACH (cell, table->cells)
        free(*cell);
    ARRAY_FREE(table->cells);
    free(table);
}
