/* The statistics of a comparison. */
#include <math.h>

#include "compare.h"

/* A path is better or worse than hop count's when it differs by more than this factor. */
#define MARGIN 1.01

typedef double figure(const struct pair_result *pair, const struct pair_result *baseline);

static double bottleneck_of(const struct pair_result *pair, const struct pair_result *baseline)
{
    (void)baseline;
    return pair->bottleneck_kbps;
}

static double capacity_of(const struct pair_result *pair, const struct pair_result *baseline)
{
    (void)baseline;
    return pair->capacity_kbps;
}

static double hops_of(const struct pair_result *pair, const struct pair_result *baseline)
{
    (void)baseline;
    return pair->hops;
}

static double etx_of(const struct pair_result *pair, const struct pair_result *baseline)
{
    (void)baseline;
    return pair->etx;
}

/* A node that is always busy leaves 0 kbit/s; counting that as 1 keeps ratios finite. */
static double ratio(double kbps, double baseline_kbps)
{
    return fmax(kbps, 1) / fmax(baseline_kbps, 1);
}

static double bottleneck_gain(const struct pair_result *pair, const struct pair_result *baseline)
{
    return ratio(pair->bottleneck_kbps, baseline->bottleneck_kbps);
}

static double capacity_gain(const struct pair_result *pair, const struct pair_result *baseline)
{
    return ratio(pair->capacity_kbps, baseline->capacity_kbps);
}

/* One figure for each pair that every trial delivers, so that all are judged on the same pairs. */
struct series {
    const struct study *study;
    float *values; /* rising; as many again are room for sorting */
    size_t count;
};

static size_t pair_count(const struct study *study)
{
    return study->topology->nodes.count * study->topology->nodes.count;
}

static bool series_open(struct series *series, const struct study *study)
{
    *series = (struct series){study, calloc(2 * pair_count(study), sizeof(float)), 0};
    return series->values;
}

static bool always_delivered(const struct study *study, size_t pair)
{
    for (size_t trial = 0; trial < TRIAL_COUNT; trial++)
        if (study->trials[trial].pairs[pair].outcome != SIM_DELIVERED)
            return false;
    return true;
}

static uint8_t byte_of(float value, unsigned shift)
{
    uint32_t bits;

    memcpy(&bits, &value, sizeof(bits));
    return (uint8_t)(bits >> shift);
}

/* A radix sort, as qsort() took a third of the time. Floats from 0 up sort as their bits do. */
static void sort_values(struct series *series)
{
    float *spare = series->values + pair_count(series->study);

    for (unsigned shift = 0; shift < 32; shift += 8) {
        const float *from = shift & 8 ? spare : series->values;
        float *to = shift & 8 ? series->values : spare;
        size_t starts[257] = {0};

        for (size_t i = 0; i < series->count; i++)
            starts[byte_of(from[i], shift) + 1]++;
        for (size_t i = 1; i < ARRAY_SIZE(starts); i++)
            starts[i] += starts[i - 1];
        for (size_t i = 0; i < series->count; i++)
            to[starts[byte_of(from[i], shift)]++] = from[i];
    }
}

static void series_fill(struct series *series, size_t trial, figure *figure_of)
{
    const struct trial *trials = series->study->trials;

    series->count = 0;
    for (size_t pair = 0; pair < pair_count(series->study); pair++)
        if (always_delivered(series->study, pair))
            series->values[series->count++] =
                (float)figure_of(&trials[trial].pairs[pair], &trials[0].pairs[pair]);
    sort_values(series);
}

static double quantile(const struct series *series, double share)
{
    if (!series->count)
        return NAN;

    double rank = share * (double)(series->count - 1);
    double low = series->values[(size_t)floor(rank)], high = series->values[(size_t)ceil(rank)];

    return low + (high - low) * (rank - floor(rank));
}

static json_t *per_pair_json(const struct series *series, double total, int decimals)
{
    return sim_json_number(series->count ? total / (double)series->count : NAN, decimals);
}

static json_t *spread_json(struct series *series, size_t trial, figure *figure_of, int decimals)
{
    double sum = 0;

    series_fill(series, trial, figure_of);
    for (size_t i = 0; i < series->count; i++)
        sum += series->values[i];
    return json_pack("{so so so so}", "mean", per_pair_json(series, sum, decimals), "p10",
                     sim_json_number(quantile(series, 0.1), decimals), "median",
                     sim_json_number(quantile(series, 0.5), decimals), "p90",
                     sim_json_number(quantile(series, 0.9), decimals));
}

static json_t *gain_json(struct series *series, size_t trial, figure *figure_of)
{
    double better = 0, worse = 0;

    series_fill(series, trial, figure_of);
    for (size_t i = 0; i < series->count; i++) {
        better += series->values[i] > MARGIN;
        worse += series->values[i] < 1 / MARGIN;
    }
    return json_pack("{so so so so}", "better", per_pair_json(series, better, 6), "worse",
                     per_pair_json(series, worse, 6), "median_ratio",
                     sim_json_number(quantile(series, 0.5), 3), "worst_ratio",
                     sim_json_number(quantile(series, 0), 3));
}

static json_t *outcomes_json(const struct study *study, size_t trial)
{
    size_t counts[PAIR_APART + 1] = {0};

    for (size_t pair = 0; pair < pair_count(study); pair++)
        counts[study->trials[trial].pairs[pair].outcome]++;
    return sim_outcomes_json(counts);
}

static json_t *trial_json(struct series *series, size_t trial)
{
    json_t *object = json_pack(
        "{so so so so s{so so} so}", "bottleneck_kbps",
        spread_json(series, trial, bottleneck_of, 0), "capacity_kbps",
        spread_json(series, trial, capacity_of, 0), "hops", spread_json(series, trial, hops_of, 2),
        "etx", spread_json(series, trial, etx_of, 2), "versus_hops", "bottleneck",
        gain_json(series, trial, bottleneck_gain), "capacity",
        gain_json(series, trial, capacity_gain), "forwarding", outcomes_json(series->study, trial));

    json_object_update(object, series->study->trials[trial].stats);
    return object;
}

static json_t *chosen_paths_json(const struct study *study)
{
    json_t *paths = json_object();
    struct sim_path path;

    for (size_t trial = 0; trial < TRIAL_COUNT; trial++) {
        const struct pair_result *pair = study_pair(study, trial, study->from, study->to);
        const struct sim_quality quality = {pair->bottleneck_kbps, pair->capacity_kbps, pair->etx};

        study_path(study, trial, study->from, study->to, &path);
        json_object_set_new(paths, study->trials[trial].name,
                            sim_path_json(study->topology, &path, &quality));
    }
    return paths;
}

static json_t *assumptions_json(const struct study *study)
{
    static const char *const model[] = {
        ("Path capacity is a fluid model of one flow at a time. Wifi links share one channel "
         "unless the map names theirs, "
         "a hop takes airtime at its sender and at every node that hears the sender, and no node "
         "on the path may need more airtime than it has idle. There are no collisions, and other "
         "links share nothing."),
        ("Bandwidths, hops and ETX are those of the pairs that every metric delivers, each "
         "direction being a pair. Better and worse mean by more than 1 %."),
        ("hops and etx route both classes, without thresholds, in the same dialect as the others. "
         "widest and capacity route the real-time class, beside the configured best-effort "
         "metric. default is the path that a call gets for itself with default settings."),
    };
    json_t *list = json_array();

    json_array_extend(list, study->topology->notes);
    if (study->duration_ms)
        json_array_append_new(
            list,
            json_sprintf("This is a simulation. Each metric ran for %.10g virtual seconds; then a "
                         "packet was followed hop by hop through the nodes' own tables, and its "
                         "path rated on the true, unrounded figures.",
                         (double)study->duration_ms / 1000));
    else
        json_array_append_new(
            list,
            json_string("The routes are computed as if every node knew every link and its exact "
                        "loss, so there are no figures of control traffic or convergence; "
                        "--duration simulates the protocol instead. A packet was followed hop by "
                        "hop, and its path rated on the true, unrounded figures."));
    for (size_t i = 0; i < ARRAY_SIZE(model); i++)
        json_array_append_new(list, json_string(model[i]));
    return list;
}

json_t *study_summarise(const struct study *study)
{
    const struct topology *topology = study->topology;
    struct series series;

    if (!series_open(&series, study))
        return NULL;

    json_t *metrics = json_object();

    for (size_t trial = 0; trial < TRIAL_COUNT; trial++)
        json_object_set_new(metrics, study->trials[trial].name, trial_json(&series, trial));
    free(series.values);
    return json_pack("{so so* sI sI sI sI sf ss sI so}", "metrics", metrics, "paths",
                     study->from == NO_NODE ? NULL : chosen_paths_json(study), "nodes",
                     (json_int_t)topology->nodes.count, "links", (json_int_t)topology->links.count,
                     "pairs", (json_int_t)(pair_count(study) - topology->nodes.count),
                     "compared_pairs", (json_int_t)series.count, "duration_s",
                     (double)study->duration_ms / 1000, "method",
                     study->duration_ms ? "simulated" : "computed", "seed",
                     (json_int_t)topology->options.seed, "assumptions", assumptions_json(study));
}

static json_t *percentiles_json(struct series *series, size_t trial, figure *figure_of)
{
    json_t *list = json_array();

    series_fill(series, trial, figure_of);
    for (int half_percent = 0; series->count && half_percent <= 200; half_percent++)
        json_array_append_new(list, sim_json_number(quantile(series, half_percent / 200.0), 3));
    return list;
}

json_t *study_distributions(const struct study *study)
{
    struct series series;

    if (!series_open(&series, study))
        return NULL;

    json_t *list = json_array();

    for (size_t trial = 0; trial < TRIAL_COUNT; trial++)
        json_array_append_new(list,
                              json_pack("{so so so}", "bottleneck",
                                        percentiles_json(&series, trial, bottleneck_of), "capacity",
                                        percentiles_json(&series, trial, capacity_of), "gain",
                                        percentiles_json(&series, trial, capacity_gain)));
    free(series.values);
    return list;
}

enum unit {
    UNIT_KBPS,
    UNIT_PERCENT,
    UNIT_COUNT,
    UNIT_TENTHS,
    UNIT_HUNDREDTHS,
};

static const struct row {
    const char *label;
    const char *keys[3]; /* the way to the figure in a metric's object */
    enum unit unit;
} rows[] = {
    {"Bottleneck, median", {"bottleneck_kbps", "median"}, UNIT_KBPS},
    {"  wider than hop count", {"versus_hops", "bottleneck", "better"}, UNIT_PERCENT},
    {"  narrower", {"versus_hops", "bottleneck", "worse"}, UNIT_PERCENT},
    {"Path capacity, median", {"capacity_kbps", "median"}, UNIT_KBPS},
    {"  mean", {"capacity_kbps", "mean"}, UNIT_KBPS},
    {"  10th percentile", {"capacity_kbps", "p10"}, UNIT_KBPS},
    {"  better than hop count", {"versus_hops", "capacity", "better"}, UNIT_PERCENT},
    {"  worse", {"versus_hops", "capacity", "worse"}, UNIT_PERCENT},
    {"Hops, mean", {"hops", "mean"}, UNIT_HUNDREDTHS},
    {"ETX, mean", {"etx", "mean"}, UNIT_HUNDREDTHS},
    {"Pairs delivered", {"forwarding", "delivered"}, UNIT_COUNT},
    {"  without a route", {"forwarding", "no_route"}, UNIT_COUNT},
    {"  in a loop", {"forwarding", "loop"}, UNIT_COUNT},
    {"  into a dead hop", {"forwarding", "dead_hop"}, UNIT_COUNT},
    {"Control bytes/s per node", {"control_bytes_per_node_s"}, UNIT_COUNT},
    {"Converged after, s", {"converged_s"}, UNIT_TENTHS},
};

static json_t *cell_json(const struct row *row, const json_t *value)
{
    for (size_t i = 0; i < ARRAY_SIZE(row->keys) && row->keys[i]; i++)
        value = json_object_get(value, row->keys[i]);

    double number = json_number_value(value);

    if (!json_is_number(value))
        return json_string("-");
    if (row->unit == UNIT_KBPS)
        return json_string(cli_known_bandwidth(number).text);
    if (row->unit == UNIT_PERCENT)
        return json_sprintf("%.1f %%", 100 * number);
    return json_sprintf("%.*f", (int)row->unit - UNIT_COUNT, number);
}

json_t *study_table(const struct study *study)
{
    json_t *table = json_array();

    for (const struct row *row = rows; row < rows + ARRAY_SIZE(rows); row++) {
        json_t *cells = json_pack("[s]", row->label), *metric;
        const char *name;

        json_object_foreach (json_object_get(study->summary, "metrics"), name, metric) {
            bool against_itself = row->unit == UNIT_PERCENT && json_array_size(cells) == 1;

            json_array_append_new(cells, cell_json(row, against_itself ? NULL : metric));
        }
        json_array_append_new(table, cells);
    }
    return table;
}
