/*
 * Path search. The additive metrics are Dijkstra's. Shortest-widest cannot be had in one pass: a
 * narrow link ahead makes a cheaper, narrower start the better one. So links are admitted in order
 * of falling width while least costs are kept up to date, and each vertex keeps the path that it
 * has at the end of the first width that reaches it.
 */
#include "qolsr/qos.h"

/* An admitted edge, as the search wants it. */
struct arc {
    uint64_t cost;
    uint32_t to, edge;
};

/* An edge's turn to be admitted. */
struct turn {
    uint32_t width_kbps, edge;
};

struct vertex {
    struct qos_path path; /* the cheapest over the links admitted so far */
    uint32_t stored;      /* where the tree has `path`; QOS_NONE until it is needed */
    uint32_t heap_index;  /* QOS_NONE unless waiting */
    uint32_t first_arc, end_arc;
    bool open; /* admitted links lead to it */
};

/* Every link costs something, so the order of equal costs in the heap cannot matter. */
struct waiting {
    uint64_t cost;
    uint32_t vertex;
};

#define HEAP_ARITY 4

/* Real meshes need fewer than four. */
#define PATHS_PER_VERTEX 32
#define SPARE_PATHS      16384

struct search {
    const struct qos_graph *graph;
    const struct qos_policy *policy;
    struct qos_tree *tree;
    struct vertex *vertices;
    struct arc *arcs;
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
        .before = (uint32_t)(from - search->vertices), /* a vertex, until it is stored */
        .hops = from->path.hops + 1,
    };

    struct vertex *to = &search->vertices[arc->to];
    bool frozen = ++search->tree->steps > QOS_MAX_STEPS && search->tree->best[arc->to] != QOS_NONE;

    if (is_better(&path, &to->path) && !frozen) {
        to->path = path;
        to->stored = QOS_NONE;
        heap_raise(search, arc->to);
    }
}

/* Puts a vertex's path into the tree, with those before it that are not there yet. */
static bool store(struct search *search, struct vertex *vertex)
{
    struct qos_tree *tree = search->tree;
    size_t most = SPARE_PATHS + (size_t)PATHS_PER_VERTEX * search->graph->vertex_count;
    bool whole = tree->paths.count < most && tree->steps <= QOS_MAX_STEPS;
    const struct vertex *first = vertex;
    uint32_t count = 1;

    for (; whole && first->path.hops && search->vertices[first->path.before].stored == QOS_NONE;
         count++)
        first = &search->vertices[first->path.before];
    if (!ARRAY_RESERVE(tree->paths, tree->paths.count + count))
        return false;

    /* The best path of the vertex before is at least as wide. */
    uint32_t before = !first->path.hops ? QOS_NONE
                      : whole           ? search->vertices[first->path.before].stored
                                        : tree->best[first->path.before];
    uint32_t hops = before == QOS_NONE ? 0 : tree->paths.items[before].hops + 1;

    for (uint32_t i = count; i--; vertex = i ? &search->vertices[vertex->path.before] : vertex) {
        vertex->stored = (uint32_t)tree->paths.count + i;
        tree->paths.items[vertex->stored] = vertex->path;
        tree->paths.items[vertex->stored].before = i ? vertex->stored - 1 : before;
        tree->paths.items[vertex->stored].hops = hops + i;
    }
    tree->paths.count += count;
    return true;
}

/* Runs Dijkstra's algorithm from the waiting vertices, for as long as one is wanted. */
static bool settle(struct search *search)
{
    struct qos_tree *tree = search->tree;

    while (search->heap_size && search->wanted) {
        uint32_t index = heap_pop(search);
        struct vertex *vertex = &search->vertices[index];

        if (tree->best[index] == QOS_NONE) {
            if (!store(search, vertex))
                return false;
            tree->best[index] = vertex->stored;
            search->wanted--;
        }
        for (uint32_t i = vertex->first_arc; i < vertex->end_arc; i++)
            relax(search, vertex, &search->arcs[i]);
    }
    return true;
}

/* Gives each vertex room for an arc for each edge that leaves it. */
static void reserve_arcs(struct search *search)
{
    uint32_t taken = 0;

    FOR_EACH (edge, search->graph->edges)
        search->vertices[edge->from].end_arc++;
    for (uint32_t i = 0; i < search->graph->vertex_count; i++) {
        struct vertex *vertex = &search->vertices[i];

        vertex->first_arc = taken;
        taken += vertex->end_arc;
        vertex->end_arc = vertex->first_arc;
    }
}

static const struct arc *add_arc(struct search *search, uint32_t index)
{
    const struct qos_edge *edge = &search->graph->edges.items[index];
    struct arc *arc = &search->arcs[search->vertices[edge->from].end_arc++];

    *arc = (struct arc){qos_cost(search->policy->metric, edge->weight), edge->to, index};
    return arc;
}

static bool search_additive(struct search *search)
{
    for (uint32_t i = 0; i < search->graph->edges.count; i++)
        if (qos_allows(search->policy, search->graph->edges.items[i].weight))
            add_arc(search, i);
    search->wanted = search->graph->vertex_count;
    return settle(search);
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

/* Counts as wanted the vertices that admitted links open up, from one that is new. */
static void open_up(struct search *search, uint32_t start, uint32_t *stack)
{
    size_t depth = 0;

    search->vertices[start].open = true;
    for (stack[depth++] = start; depth; search->wanted++, search->closed--) {
        const struct vertex *vertex = &search->vertices[stack[--depth]];

        for (uint32_t i = vertex->first_arc; i < vertex->end_arc; i++) {
            uint32_t to = search->arcs[i].to;

            if (!search->vertices[to].open) {
                search->vertices[to].open = true;
                stack[depth++] = to;
            }
        }
    }
}

static void admit(struct search *search, uint32_t index, uint32_t *stack)
{
    const struct vertex *from = &search->vertices[search->graph->edges.items[index].from];
    const struct arc *arc = add_arc(search, index);

    if (from->open && !search->vertices[arc->to].open)
        open_up(search, arc->to, stack);

    /* A waiting vertex tries all its links when it is settled. */
    if (from->path.cost != UINT64_MAX && from->heap_index == QOS_NONE)
        relax(search, from, arc);
}

static bool search_widest(struct search *search, uint32_t source)
{
    const struct qos_graph *graph = search->graph;
    struct turn *turns = scratch_alloc(2 * graph->edges.count + 1, sizeof(*turns));
    uint32_t *stack = scratch_alloc(graph->vertex_count, sizeof(*stack));
    size_t count = 0;
    bool ok = turns && stack;

    if (ok) {
        for (uint32_t i = 0; i < graph->edges.count; i++)
            if (qos_allows(search->policy, graph->edges.items[i].weight))
                turns[count++] = (struct turn){graph->edges.items[i].weight.width_kbps, i};
        sort_turns(turns, turns + count, count);
        open_up(search, source, stack);
        ok = settle(search);
    }
    for (size_t i = 0; ok && i < count && search->closed;) {
        uint32_t width_kbps = turns[i].width_kbps;

        for (; i < count && turns[i].width_kbps == width_kbps; i++)
            admit(search, turns[i].edge, stack);
        ok = settle(search);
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
        .vertices = scratch_alloc(count, sizeof(*search.vertices)),
        .arcs = scratch_alloc(graph->edges.count + 1, sizeof(*search.arcs)),
        .heap = scratch_alloc(count, sizeof(*search.heap)),
        .closed = graph->vertex_count,
    };

    *tree = (struct qos_tree){.best = scratch_alloc(count, sizeof(*tree->best)),
                              .cost_is_etx = policy->metric == METRIC_WIDEST};

    bool ok = search.vertices && search.arcs && search.heap && tree->best;

    if (ok) {
        for (size_t i = 0; i < count; i++) {
            search.vertices[i].path.cost = UINT64_MAX;
            search.vertices[i].stored = search.vertices[i].heap_index = tree->best[i] = QOS_NONE;
        }
        reserve_arcs(&search);
        search.vertices[source].path = (struct qos_path){0, QOS_NONE, QOS_NONE, QOS_NONE, 0};
        heap_raise(&search, source);
        ok = policy->metric == METRIC_WIDEST ? search_widest(&search, source)
                                             : search_additive(&search);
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
    uint64_t etx = 0, cost = path->cost;

    for (; path->hops; path = &tree->paths.items[path->before]) {
        const struct qos_weight *weight = &graph->edges.items[path->edge].weight;

        width_kbps = MIN(width_kbps, weight->width_kbps);
        etx += weight->etx;
    }
    return (struct qos_weight){width_kbps,
                               (uint32_t)MIN(tree->cost_is_etx ? cost : etx, UINT32_MAX - 1)};
}
