#include "probe.h"

bool series_init(struct series *series, int64_t step_us, size_t limit)
{
    *series = (struct series){
        .step_us = step_us,
        .limit = limit,
        .steps = calloc(limit, sizeof(*series->steps)),
    };
    return series->steps;
}

static void add(struct series_step *step, const struct series_step *more)
{
    step->frames += more->frames;
    step->contests += more->contests;
    step->rounds += more->rounds;
    step->airtime_ns += more->airtime_ns;
    step->busy_ns += more->busy_ns;
    step->firm_ns += more->firm_ns;
}

static void double_steps(struct series *series)
{
    for (size_t i = 1; i < series->count; i++) {
        add(&series->steps[i / 2], &series->steps[i]);
        series->steps[i] = (struct series_step){0};
    }
    series->count = (series->count + 1) / 2;
    series->step_us *= 2;
}

void series_add(struct series *series, int64_t time_us, const struct frame_cost *cost)
{
    if (!series->count)
        series->origin_us = time_us;

    int64_t offset_us = MAX(time_us - series->origin_us, 0);

    while (offset_us >= series->step_us * (int64_t)series->limit)
        double_steps(series);

    size_t index = (size_t)(offset_us / series->step_us);

    series->count = MAX(series->count, index + 1);
    add(&series->steps[index],
        &(struct series_step){1, cost->contest, cost->new_round, cost->airtime_ns, cost->busy_ns,
                              cost->firm_ns});
}
