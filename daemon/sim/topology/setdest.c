/*
 * Movement files of ns-2, as setdest, BonnMotion and SUMO write them:
 *
 *     $node_(0) set X_ 150.0
 *     $ns_ at 2.5 "$node_(0) setdest 400.0 90.0 1.5"
 */
#include <math.h>

#include "qolsr/number.h"
#include "sources.h"

#define MAX_WORDS 9

struct statement {
    char *words[MAX_WORDS];
    size_t count, next;
};

static const char *take_word(struct statement *statement)
{
    return statement->next < statement->count ? statement->words[statement->next++] : "";
}

static bool take_number(struct statement *statement, const char *what, double low, double high,
                        double *value, struct error *error)
{
    const char *word = take_word(statement);

    return number_parse(word, low, high, value) ||
           error_set(error, "%s must be a number from %.0f to %.0f, not \"%.40s\"", what, low, high,
                     word);
}

static bool take_coordinate(struct statement *statement, double *value, struct error *error)
{
    return take_number(statement, "a coordinate", -TOPOLOGY_MAX_METRES, TOPOLOGY_MAX_METRES, value,
                       error);
}

static bool take_node(struct topology *topology, struct statement *statement, uint32_t *node,
                      struct error *error)
{
    const char *word = take_word(statement);
    char id[16];
    int end = 0;

    if (sscanf(word, "$node_(%15[0-9])%n", id, &end) != 1 || !end || word[end])
        return error_set(error, "expected $node_(NUMBER), not \"%.40s\"", word);
    *node = topology_add_node(topology, id, error);
    return *node != NO_NODE;
}

/* What follows the node: "set X_ 1.0" or "setdest 1.0 2.0 3.0". */
static bool take_action(struct statement *statement, struct topology_move *move,
                        struct error *error)
{
    const char *verb = take_word(statement);
    double height;

    if (strcmp(verb, "setdest") == 0)
        return take_coordinate(statement, &move->target.x, error) &&
               take_coordinate(statement, &move->target.y, error) &&
               take_number(statement, "a speed", 0, TOPOLOGY_MAX_METRES, &move->speed_m_s, error);
    if (strcmp(verb, "set") != 0)
        return error_set(error, "expected set or setdest, not \"%.40s\"", verb);

    const char *axis = take_word(statement);

    if (strcmp(axis, "X_") == 0)
        return take_coordinate(statement, &move->target.x, error);
    if (strcmp(axis, "Y_") == 0)
        return take_coordinate(statement, &move->target.y, error);
    if (strcmp(axis, "Z_") == 0)
        return take_coordinate(statement, &height, error);
    return error_set(error, "expected X_, Y_ or Z_, not \"%.40s\"", axis);
}

static bool read_statement(struct topology *topology, struct statement *statement, size_t line,
                           struct error *error)
{
    struct topology_move move = {.target = {NAN, NAN}, .speed_m_s = INFINITY, .line = line};
    double at_s = 0;

    if (strncmp(statement->words[0], "$ns", 3) == 0) {
        take_word(statement);
        if (strcmp(take_word(statement), "at") != 0)
            return error_set(error, "expected $ns_ at TIME \"...\"");
        if (!take_number(statement, "a time", 0, TOPOLOGY_MAX_SECONDS, &at_s, error))
            return false;
    }
    if (!take_node(topology, statement, &move.node, error) || !take_action(statement, &move, error))
        return false;
    if (statement->next < statement->count)
        return error_set(error, "unexpected \"%.40s\" at the end", take_word(statement));
    move.at = llround(at_s * 1000);
    if (move.at > 0 || isfinite(move.speed_m_s))
        return ARRAY_PUSH(topology->moves, move) || error_set(error, "out of memory");

    struct point *place = &topology->nodes.items[move.node].place;

    place->x = isnan(move.target.x) ? place->x : move.target.x;
    place->y = isnan(move.target.y) ? place->y : move.target.y;
    return true;
}

static bool read_line(struct topology *topology, char *text, size_t line, struct error *error)
{
    static const char blanks[] = " \t\";";
    struct statement statement = {0};
    char *rest;

    text[strcspn(text, "#")] = '\0';
    /* ns-2's oracle of hop counts has no bearing on movement. */
    if (strstr(text, "god_"))
        return true;
    for (char *word = strtok_r(text, blanks, &rest); word && statement.count < MAX_WORDS;
         word = strtok_r(NULL, blanks, &rest))
        statement.words[statement.count++] = word;
    return !statement.count || read_statement(topology, &statement, line, error);
}

static int compare_moves(const void *left, const void *right)
{
    const struct topology_move *a = left, *b = right;

    return a->at != b->at ? COMPARE(a->at, b->at) : COMPARE(a->line, b->line);
}

bool setdest_read(struct topology *topology, char *text, struct error *error)
{
    struct error cause;

    for (size_t line = 1; text; line++)
        if (!read_line(topology, strsep(&text, "\n"), line, &cause))
            return error_set(error, "line %zu: %s", line, cause.text);
    FOR_EACH (node, topology->nodes)
        if (isnan(node->place.x) || isnan(node->place.y))
            return error_set(error, "$node_(%s) has no starting place: set its X_ and Y_",
                             node->id);
    if (topology->moves.count && topology->nodes.count > TOPOLOGY_MAX_MOBILE_NODES)
        return error_set(error, "more than %d nodes in a moving mesh", TOPOLOGY_MAX_MOBILE_NODES);
    ARRAY_SORT(topology->moves, compare_moves);
    return assume_radio_links(topology, error);
}
