/*
 * Path search. The additive metrics are Dijkstra's. Shortest-widest cannot be had in one pass: a
 * narrow link ahead makes a cheaper, narrower start the better one. So links are admitted in order
 * of falling width while least costs are kept up to date, and each vertex keeps the path that it
 * has at the end of the first width that reaches it.
 */
#include "qolsr/qos.h"

/* An admissible edge, as the search wants it. */
struct arc {
    uint64_t cost;
    uint32_t to, width_kbps, edge;
};

/* An edge's turn to be admitted. */
struct turn {
    uint32_t width_kbps, edge;
};

struct vertex {
    struct qos_path path; /* the cheapest over the links admitted so far */
    uint32_t stored;      /* where the tree has `path`, once settled */
    uint32_t heap_index;  /* QOS_NONE unless waiting */
    uint32_t first_arc;
    bool open; /* admitted links lead to it */
};

/* Every link costs something, so the order of equal costs in the heap cannot matter. */
struct waiting {
    uint64_t cost;
    uint32_t vertex;
};

#define HEAP_ARITY 4

struct search {
    const struct qos_graph *graph;
    const struct qos_policy *policy;
    struct qos_tree *tree;
    struct vertex *vertices; /* and one more, to end the last one's arcs */
    struct arc *arcs;
    size_t arc_count;
    struct waiting *heap;
    uint32_t heap_size;
    uint32_t closed; /* vertices that no admitted link leads to */
    uint32_t wanted; /* the others that have no path yet */
};

static bool is_better(const struct qos_path *a, const struct qos_path *b)
{
    if (a->cost != b->cost)
        return a->cost < b->cost;
    return a->hops != b->hops ? a->hops < b->hops : a->first_edge < b->first_edge;
}

static void heap_place(struct search *search, uint32_t index, struct waiting entry)
{
    search->heap[index] = entry;
    search->vertices[entry.vertex].heap_index = index;
}

/* Adds a vertex, or moves it up after its path got better. */
static void heap_raise(struct search *search, uint32_t vertex)
{
    const struct vertex *raised = &search->vertices[vertex];
    uint32_t index = raised->heap_index == QOS_NONE ? search->heap_size++ : raised->heap_index;

    for (; index && raised->path.cost < search->heap[(index - 1) / HEAP_ARITY].cost;
         index = (index - 1) / HEAP_ARITY)
        heap_place(search, index, search->heap[(index - 1) / HEAP_ARITY]);
    heap_place(search, index, (struct waiting){raised->path.cost, vertex});
}

static uint32_t heap_pop(struct search *search)
{
    const struct waiting *heap = search->heap;
    struct waiting top = heap[0], last = heap[--search->heap_size];
    uint32_t index = 0;

    for (uint32_t first = 1; first < search->heap_size; first = HEAP_ARITY * index + 1) {
        uint32_t least = first;

        for (uint32_t child = first + 1; child < MIN(first + HEAP_ARITY, search->heap_size);
             child++)
            least = heap[child].cost < heap[least].cost ? child : least;
        if (heap[least].cost >= last.cost)
            break;
        heap_place(search, index, heap[least]);
        index = least;
    }
    heap_place(search, index, last);
    search->vertices[top.vertex].heap_index = QOS_NONE;
    return top.vertex;
}

static void relax(struct search *search, const struct vertex *from, const struct arc *arc)
{
    struct qos_path path = {
        .cost = from->path.cost + arc->cost,
        .edge = arc->edge,
        .first_edge = from->path.hops ? from->path.first_edge : arc->edge,
        .before = from->stored,
        .hops = from->path.hops + 1,
    };

    if (is_better(&path, &search->vertices[arc->to].path)) {
        search->vertices[arc->to].path = path;
        heap_raise(search, arc->to);
    }
}

/* Runs Dijkstra's algorithm from the waiting vertices, over links at least this wide, for as long
 * as one is wanted. */
static bool settle(struct search *search, uint32_t width_kbps)
{
    struct qos_tree *tree = search->tree;

    while (search->heap_size && search->wanted) {
        uint32_t index = heap_pop(search);
        struct vertex *vertex = &search->vertices[index];

        vertex->stored = (uint32_t)tree->paths.count;
        if (!ARRAY_PUSH(tree->paths, vertex->path))
            return false;
        if (tree->best[index] == QOS_NONE) {
            tree->best[index] = vertex->stored;
            search->wanted--;
        }
        for (uint32_t i = vertex->first_arc; i < vertex[1].first_arc; i++)
            if (search->arcs[i].width_kbps >= width_kbps)
                relax(search, vertex, &search->arcs[i]);
    }
    return true;
}

static struct arc arc_of(const struct search *search, uint32_t index)
{
    const struct qos_edge *edge = &search->graph->edges.items[index];

    return (struct arc){qos_cost(search->policy->metric, edge->weight), edge->to,
                        edge->weight.width_kbps, index};
}

/* Groups the admissible edges by their start. */
static void index_arcs(struct search *search)
{
    const struct qos_graph *graph = search->graph;
    struct vertex *vertices = search->vertices;

    FOR_EACH (edge, graph->edges)
        vertices[edge->from].first_arc += qos_allows(search->policy, edge->weight);
    for (uint32_t i = 0; i < graph->vertex_count; i++)
        vertices[i + 1].first_arc += vertices[i].first_arc;
    search->arc_count = vertices[graph->vertex_count].first_arc;

    for (uint32_t i = (uint32_t)graph->edges.count; i--;) {
        const struct qos_edge *edge = &graph->edges.items[i];

        if (qos_allows(search->policy, edge->weight))
            search->arcs[--vertices[edge->from].first_arc] = arc_of(search, i);
    }
}

/* A radix sort, widest first: qsort() would take longer than the search itself. */
static void sort_turns(struct turn *turns, struct turn *spare, size_t count)
{
    for (unsigned shift = 0; shift < 32; shift += 8) {
        struct turn *from = shift & 8 ? spare : turns, *to = shift & 8 ? turns : spare;
        uint32_t starts[257] = {0};

        for (size_t i = 0; i < count; i++)
            starts[(uint8_t)(~from[i].width_kbps >> shift) + 1]++;
        for (size_t i = 1; i < ARRAY_SIZE(starts); i++)
            starts[i] += starts[i - 1];
        for (size_t i = 0; i < count; i++)
            to[starts[(uint8_t)(~from[i].width_kbps >> shift)]++] = from[i];
    }
}

/* Counts as wanted the vertices that links of this width open up, from one that is new. */
static void open_up(struct search *search, uint32_t start, uint32_t width_kbps, uint32_t *stack)
{
    size_t depth = 0;

    search->vertices[start].open = true;
    for (stack[depth++] = start; depth; search->wanted++, search->closed--) {
        const struct vertex *vertex = &search->vertices[stack[--depth]];

        for (uint32_t i = vertex->first_arc; i < vertex[1].first_arc; i++) {
            const struct arc *arc = &search->arcs[i];

            if (arc->width_kbps >= width_kbps && !search->vertices[arc->to].open) {
                search->vertices[arc->to].open = true;
                stack[depth++] = arc->to;
            }
        }
    }
}

static void admit(struct search *search, uint32_t index, uint32_t *stack)
{
    const struct qos_edge *edge = &search->graph->edges.items[index];
    const struct vertex *from = &search->vertices[edge->from];

    if (from->open && !search->vertices[edge->to].open)
        open_up(search, edge->to, edge->weight.width_kbps, stack);

    /* A waiting vertex tries all its links when it is settled. */
    if (from->stored != QOS_NONE && from->heap_index == QOS_NONE) {
        struct arc arc = arc_of(search, index);

        relax(search, from, &arc);
    }
}

static bool search_widest(struct search *search, uint32_t source)
{
    size_t count = search->arc_count;
    struct turn *turns = scratch_alloc(2 * count + 1, sizeof(*turns));
    uint32_t *stack = scratch_alloc(search->graph->vertex_count, sizeof(*stack));
    bool ok = turns && stack;

    if (ok) {
        for (size_t i = 0; i < count; i++)
            turns[i] = (struct turn){search->arcs[i].width_kbps, search->arcs[i].edge};
        sort_turns(turns, turns + count, count);
        search->wanted = 0;
        open_up(search, source, WIDTH_UNLIMITED, stack);
        ok = settle(search, WIDTH_UNLIMITED);
    }
    for (size_t i = 0; ok && i < count && search->closed;) {
        uint32_t width_kbps = turns[i].width_kbps;

        for (; i < count && turns[i].width_kbps == width_kbps; i++)
            admit(search, turns[i].edge, stack);
        ok = settle(search, width_kbps);
    }
    free(turns);
    free(stack);
    return ok;
}

bool qos_search(const struct qos_graph *graph, uint32_t source, const struct qos_policy *policy,
                struct qos_tree *tree)
{
    size_t count = graph->vertex_count;
    struct search search = {
        .graph = graph,
        .policy = policy,
        .tree = tree,
        .vertices = scratch_alloc(count + 1, sizeof(*search.vertices)),
        .arcs = scratch_alloc(graph->edges.count + 1, sizeof(*search.arcs)),
        .heap = scratch_alloc(count, sizeof(*search.heap)),
        .closed = graph->vertex_count,
        .wanted = graph->vertex_count,
    };

    *tree = (struct qos_tree){.best = scratch_alloc(count, sizeof(*tree->best))};

    bool ok = search.vertices && search.arcs && search.heap && tree->best;

    if (ok) {
        for (size_t i = 0; i < count; i++) {
            search.vertices[i].path.cost = UINT64_MAX;
            search.vertices[i].stored = search.vertices[i].heap_index = tree->best[i] = QOS_NONE;
        }
        index_arcs(&search);
        search.vertices[source].path = (struct qos_path){0, QOS_NONE, QOS_NONE, QOS_NONE, 0};
        heap_raise(&search, source);
        ok = policy->metric == METRIC_WIDEST ? search_widest(&search, source) : settle(&search, 0);
    }
    free(search.vertices);
    free(search.arcs);
    free(search.heap);
    if (!ok)
        qos_tree_free(tree);
    return ok;
}

void qos_tree_free(struct qos_tree *tree)
{
    free(tree->best);
    tree->best = NULL;
    ARRAY_FREE(tree->paths);
}

const struct qos_path *qos_path_to(const struct qos_tree *tree, uint32_t vertex)
{
    return tree->best[vertex] == QOS_NONE ? NULL : &tree->paths.items[tree->best[vertex]];
}

struct qos_weight qos_path_weight(const struct qos_graph *graph, const struct qos_tree *tree,
                                  const struct qos_path *path)
{
    uint32_t width_kbps = WIDTH_UNLIMITED;
    uint64_t etx = 0;

    for (; path->hops; path = &tree->paths.items[path->before]) {
        const struct qos_weight *weight = &graph->edges.items[path->edge].weight;

        width_kbps = MIN(width_kbps, weight->width_kbps);
        etx += weight->etx;
    }
    return (struct qos_weight){width_kbps, (uint32_t)MIN(etx, UINT32_MAX - 1)};
}
