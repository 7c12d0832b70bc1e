/* A binary heap. */
#include "queue.h"

static bool before(const struct event *a, const struct event *b)
{
    return a->at != b->at ? a->at < b->at : a->order < b->order;
}

bool queue_push(struct event_queue *queue, struct event event)
{
    size_t hole = queue->heap.count;

    event.order = queue->pushed++;
    if (!ARRAY_PUSH(queue->heap, event))
        return false;

    struct event *heap = queue->heap.items;

    for (; hole > 0 && before(&event, &heap[(hole - 1) / 2]); hole = (hole - 1) / 2)
        heap[hole] = heap[(hole - 1) / 2];
    heap[hole] = event;
    return true;
}

bool queue_pop(struct event_queue *queue, time_ms until, struct event *event)
{
    struct event *heap = queue->heap.items;

    if (!queue->heap.count || heap[0].at > until)
        return false;
    *event = heap[0];

    size_t last = --queue->heap.count, hole = 0;

    for (size_t child = 1; child < last; hole = child, child = 2 * hole + 1) {
        if (child + 1 < last && before(&heap[child + 1], &heap[child]))
            child++;
        if (!before(&heap[child], &heap[last]))
            break;
        heap[hole] = heap[child];
    }
    heap[hole] = heap[last];
    return true;
}
