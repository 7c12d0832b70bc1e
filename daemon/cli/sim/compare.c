/* `qolsr compare`: what each metric would do for a mesh. */
#include "compare.h"

#include "qolsr/control.h"
#include "qolsr/text.h"

static const char usage[] =
    "Usage: qolsr compare [TOPOLOGY] [OPTION]...\n\n"
    "Compares the paths that the metrics hops, etx, widest and capacity give in a mesh, and the\n"
    "path that a call gets by default. Without a topology it takes the running daemon's.\n\n"
    "      --from A --to B    show the paths between two nodes\n"
    "      --compute          work out the routes without simulating the protocol; the default\n"
    "                         above 300 nodes, unless --duration is given\n"
    "      --html FILE        write a report with the map, the paths and plots\n"
    "      --csv FILE         write a row for each pair and metric (\"-\": standard output)\n";

struct output {
    const char *path;
    bool (*write)(const struct study *study, FILE *file);
};

struct job {
    const struct cli *cli;
    struct sim_arguments arguments;
    const char *from, *to;
    bool compute;
    struct output html, csv;
    struct topology topology;
    struct study study;
    struct error error;
};

static bool check_options(struct job *job)
{
    if (!job->from != !job->to)
        return error_set(&job->error, "--from and --to go together");
    if (is_standard_stream(job->html.path) + is_standard_stream(job->csv.path) + job->cli->json > 1)
        return error_set(&job->error,
                         "only one of --json, --csv and --html can have standard output");
    if (job->arguments.config.olsr.dialect != DIALECT_QOLSR)
        return error_set(&job->error, "only the wire dialect \"qolsr\" has all four metrics");
    if (job->arguments.config.olsr.metrics[CLASS_REALTIME] !=
        olsr_default_settings().metrics[CLASS_REALTIME])
        cli_fail(EXIT_OK, "warning: routing.realtime has no effect in compare, which tries all");
    return sim_check_output(job->html.path, job->arguments.source, &job->error) &&
           sim_check_output(job->csv.path, job->arguments.source, &job->error);
}

static bool ask_daemon(struct job *job)
{
    struct error cause;
    json_t *reply = NULL;
    bool ok = control_request(job->cli->run_dir, (const char *[]){"topology"}, 1, &reply, &cause) ==
                  CONTROL_OK &&
              topology_from_json(&job->topology, reply, &job->arguments.topology, &cause);

    json_decref(reply);
    if (!ok)
        return error_set(&job->error,
                         "%s\nTo compare without a daemon, give a topology: a file, "
                         "or a layout such as random:50.",
                         cause.text);
    topology_note(
        &job->topology,
        "This is the mesh as one daemon sees it: the links that nodes advertise, with the "
        "bandwidth that is free now. With tc_redundancy = \"all\" they advertise every link; "
        "otherwise hop count may lack shortcuts that it would have.");
    return true;
}

static bool prepare_study(struct job *job)
{
    struct study *study = &job->study;
    const char *source = job->arguments.source ? job->arguments.source : "the running mesh";
    const char *slash = strrchr(source, '/');
    time_ms given_ms = job->arguments.duration_ms,
            end = given_ms ? given_ms : SIM_DEFAULT_DURATION_MS;
    bool compute =
        job->compute || (!given_ms && job->topology.nodes.count > COMPARE_MAX_SIMULATED_NODES);

    *study = (struct study){.title = slash ? slash + 1 : source,
                            .topology = &job->topology,
                            .from = NO_NODE,
                            .to = NO_NODE,
                            .duration_ms = compute ? 0 : end};
    if (job->topology.nodes.count > COMPARE_MAX_NODES)
        return error_set(&job->error, "%s: compare takes at most %d nodes", source,
                         COMPARE_MAX_NODES);
    if (job->topology.moves.count && !topology_freeze(&job->topology, end, &job->error))
        return false;
    if (!job->from)
        return true;
    study->from = sim_find_node(&job->topology, job->from, &job->error);
    if (study->from != NO_NODE)
        study->to = sim_find_node(&job->topology, job->to, &job->error);
    return study->to != NO_NODE && (study->from != study->to ||
                                    error_set(&job->error, "--from and --to are the same node"));
}

static void print_table(const struct study *study)
{
    const json_t *summary = study->summary, *row, *cell;
    char headings[80] = "";
    size_t i, j;

    for (size_t trial = 0; trial < TRIAL_COUNT; trial++)
        text_append(headings, sizeof(headings), "\t>%s", study->trials[trial].name);

    struct table *table = table_new(headings);
    json_t *rows = study_table(study);

    printf("%zu nodes, %zu links; %.0f of %.0f pairs compared\n\n", study->topology->nodes.count,
           study->topology->links.count, number_at(summary, "compared_pairs"),
           number_at(summary, "pairs"));
    json_array_foreach (rows, i, row)
        json_array_foreach (row, j, cell)
            table_cell(table, "%s", json_string_value(cell));
    table_print(table);
    json_decref(rows);
}

static void print_study(const struct cli *cli, const struct study *study)
{
    if (cli->json) {
        cli_print_json(study->summary);
        return;
    }
    if (study->from == NO_NODE)
        print_table(study);
    else
        sim_print_paths(study->topology, "METRIC", json_object_get(study->summary, "paths"));
    sim_print_notes("Assumptions", json_object_get(study->summary, "assumptions"));
}

static bool write_output(struct job *job, const struct output *output)
{
    if (!output->path)
        return true;

    FILE *file = sim_open_output(output->path, &job->error);

    if (!file)
        return false;

    bool made = output->write(&job->study, file) || error_set(&job->error, "out of memory");

    return sim_close_output(file, output->path, &job->error) && made;
}

static bool run_study(struct job *job)
{
    const struct sim_options options = sim_options_of(&job->arguments);
    struct progress progress = {.what = "Comparing"};

    if (study_run(&job->study, &options, &progress))
        job->study.summary = study_summarise(&job->study);
    progress_show(&progress, 1);
    return job->study.summary || error_set(&job->error, "out of memory");
}

static int run_job(struct job *job)
{
    const struct sim_arguments *arguments = &job->arguments;

    if (!check_options(job))
        return EXIT_USAGE;
    if (!arguments->source && !ask_daemon(job))
        return EXIT_FAILED;
    if (arguments->source &&
        !topology_load(&job->topology, arguments->source, &arguments->topology, &job->error))
        return EXIT_USAGE;
    if (!prepare_study(job))
        return EXIT_USAGE;
    if (!run_study(job))
        return EXIT_FAILED;
    if (!is_standard_stream(job->html.path) && !is_standard_stream(job->csv.path))
        print_study(job->cli, &job->study);
    return write_output(job, &job->html) && write_output(job, &job->csv) ? EXIT_OK : EXIT_FAILED;
}

int command_compare(const struct cli *cli, int argc, char **argv)
{
    struct job job = {.cli = cli, .html.write = report_html, .csv.write = report_csv};
    const struct sim_option options[] = {
        {"from", .value = &job.from},      {"to", .value = &job.to},
        {"compute", .flag = &job.compute}, {"html", .value = &job.html.path},
        {"csv", .value = &job.csv.path},   {0},
    };
    int status;

    if (!sim_read_arguments(argc, argv, usage, options, &job.arguments, &status))
        return status;
    status = run_job(&job);
    if (status != EXIT_OK)
        cli_fail(status, "%s", job.error.text);
    study_free(&job.study);
    topology_free(&job.topology);
    return status;
}
