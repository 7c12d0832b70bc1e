/* `qolsr sim`: runs a mesh on the virtual clock, and sums up. */
#include "console.h"
#include "qolsr/text.h"

/* How long a run goes on after a script's last line, for the mesh to react. */
#define AFTERMATH_MS 30000

static const char usage[] =
    "Usage: qolsr sim TOPOLOGY [OPTION]...\n\n"
    "Runs the daemon's engine for each node of a mesh, on a virtual clock.\n\n"
    "      --routes           print every node's next hop to every other\n"
    "      --script FILE      carry out timed commands\n"
    "      --interactive      take commands at a prompt\n"
    "      --pcap FILE        write the control traffic\n"
    "      --save FILE        write the topology as NetJSON, assumed bandwidths included\n";

struct job {
    struct sim_arguments arguments;
    bool routes, interactive, has_flows;
    const char *script_path, *pcap_path, *save_path;
    struct topology topology;
    struct script script;
    time_ms end;
    struct sim_capture *capture;
    struct console console;
    struct error error;
};

static json_t *forwarding_json(const struct sim_routes *routes, uint32_t count,
                               enum traffic_class traffic)
{
    size_t outcomes[SIM_OUTCOMES] = {0};
    struct sim_path path;

    for (uint32_t to = 0; to < count; to++) {
        for (uint32_t from = 0; from < count; from++) {
            if (from != to && sim_connected(routes, from, to)) {
                sim_walk(routes, traffic, from, to, &path);
                outcomes[path.outcome]++;
            }
        }
    }
    return sim_outcomes_json(outcomes);
}

/* {SOURCE:{DESTINATION:NEXT_HOP}}; NULL if memory is short. */
static json_t *next_hops_json(const struct sim_routes *routes, const struct topology *topology,
                              enum traffic_class traffic)
{
    const struct topology_node *nodes = topology->nodes.items;
    json_t *ids = json_array(), *sources = json_object();
    int failed = 0;

    for (uint32_t i = 0; i < topology->nodes.count; i++)
        failed |= json_array_append_new(ids, json_string(nodes[i].id));
    for (uint32_t from = 0; from < topology->nodes.count && !failed; from++) {
        json_t *table = json_object();

        for (uint32_t to = 0; to < topology->nodes.count; to++) {
            uint32_t next = sim_next_hop(routes, traffic, from, to);

            if (next != NO_NODE)
                failed |= json_object_set(table, nodes[to].id, json_array_get(ids, next));
        }
        failed |= json_object_set_new(sources, nodes[from].id, table);
    }
    json_decref(ids);
    if (failed)
        json_decref(sources);
    return failed ? NULL : sources;
}

static void print_routes(const struct sim_routes *routes, const struct topology *topology)
{
    struct table *table = table_new("SOURCE\tDESTINATION\tREAL-TIME VIA\tBEST EFFORT VIA");

    for (uint32_t from = 0; from < topology->nodes.count; from++) {
        for (uint32_t to = 0; to < topology->nodes.count; to++) {
            if (from == to)
                continue;
            table_cell(table, "%s", topology_label(topology, from));
            table_cell(table, "%s", topology_label(topology, to));
            for (enum traffic_class traffic = 0; traffic < CLASS_COUNT; traffic++) {
                uint32_t next = sim_next_hop(routes, traffic, from, to);

                table_cell(table, "%s", next == NO_NODE ? "-" : topology_label(topology, next));
            }
        }
    }
    table_print(table);
    putchar('\n');
}

struct warnings {
    json_t *list;
    const char *label;
};

static void keep_warning(void *context, const char *text)
{
    struct warnings *warnings = context;

    json_array_append_new(warnings->list, json_sprintf("%s: %s", warnings->label, text));
}

static json_t *warnings_json(const struct sim *sim)
{
    struct warnings warnings = {.list = json_array()};

    for (uint32_t node = 0; node < sim_topology(sim)->nodes.count; node++) {
        warnings.label = topology_label(sim_topology(sim), node);
        if (sim_engine(sim, node, 0))
            olsr_each_warning(sim_engine(sim, node, 0), sim_now(sim), keep_warning, &warnings);
    }
    return warnings.list;
}

static json_t *flows_json(const struct sim *sim)
{
    const struct topology_node *nodes = sim_topology(sim)->nodes.items;
    json_t *list = json_array();

    for (int i = 0; sim_flow(sim, i); i++) {
        const struct sim_flow_stats *stats = sim_flow_stats(sim, i);

        json_array_append_new(
            list,
            json_pack("{ss ss sI sI sI sI sI}", "source", nodes[sim_flow(sim, i)->from].id,
                      "destination", nodes[sim_flow(sim, i)->to].id, "sent",
                      (json_int_t)stats->sent, "delivered", (json_int_t)stats->delivered, "looped",
                      (json_int_t)stats->looped, "path_changes", (json_int_t)stats->path_changes,
                      "longest_gap_ms", (json_int_t)stats->longest_gap_ms));
    }
    return list;
}

static void print_flows(const json_t *flows)
{
    const json_t *flow;
    size_t i;

    json_array_foreach (flows, i, flow)
        cli_print_line("%-17s%s > %s: %.0f of %.0f packets delivered; path changes: %.0f; longest "
                       "gap: %.0f ms",
                       "Flow", text_at(flow, "source"), text_at(flow, "destination"),
                       number_at(flow, "delivered"), number_at(flow, "sent"),
                       number_at(flow, "path_changes"), number_at(flow, "longest_gap_ms"));
}

static void print_moment(const char *title, const json_t *time_s, const char *meaning,
                         const char *otherwise)
{
    if (json_is_number(time_s))
        printf("%-17safter %.1f s, when %s\n", title, json_number_value(time_s), meaning);
    else
        printf("%-17sno: %s\n", title, otherwise);
}

static void print_forwarding(const char *title, const json_t *counts)
{
    printf("%-17s%.0f of %.0f connected pairs delivered", title, number_at(counts, "delivered"),
           number_at(counts, "connected"));
    if (number_at(counts, "delivered") < number_at(counts, "connected"))
        printf("; %.0f without a route, %.0f in a loop, %.0f into a dead hop",
               number_at(counts, "no_route"), number_at(counts, "loop"),
               number_at(counts, "dead_hop"));
    putchar('\n');
}

static void print_summary(const json_t *summary)
{
    const json_t *forwarding = json_object_get(summary, "forwarding");

    printf("%-17s%.0f nodes, %.0f links, for %.10g s\n", "Simulated", number_at(summary, "nodes"),
           number_at(summary, "links"), number_at(summary, "duration_s"));
    print_moment("Converged", json_object_get(summary, "converged_s"),
                 "every node had had all its routes", "some node never had all its routes");
    print_moment("Settled", json_object_get(summary, "settled_s"), "the last table changed",
                 "tables changed until shortly before the end");
    printf("%-17s%.1f bytes/s per node; %.1f in the second half\n", "Control traffic",
           number_at(summary, "control_bytes_per_node_s"),
           number_at(summary, "steady_control_bytes_per_node_s"));
    print_forwarding("Real time", json_object_get(forwarding, "realtime"));
    print_forwarding("Best effort", json_object_get(forwarding, "best_effort"));
    print_flows(json_object_get(summary, "flows"));
    sim_print_notes("Warnings", json_object_get(summary, "warnings"));
    sim_print_notes("Assumptions", json_object_get(summary, "assumptions"));
}

static json_t *summary_json(const struct job *job, const struct sim_routes *routes)
{
    const struct topology *topology = &job->topology;
    const struct sim *sim = job->console.sim;
    uint32_t count = (uint32_t)topology->nodes.count;
    json_t *summary = sim_stats_json(sim);
    json_t *rest =
        json_pack("{sI sI sf sI s{so so} so so so sO*}", "nodes", (json_int_t)count, "links",
                  (json_int_t)topology->links.count, "duration_s", (double)sim_now(sim) / 1000,
                  "seed", (json_int_t)topology->options.seed, "forwarding", "realtime",
                  forwarding_json(routes, count, CLASS_REALTIME), "best_effort",
                  forwarding_json(routes, count, CLASS_BEST_EFFORT), "flows", flows_json(sim),
                  "warnings", warnings_json(sim), "assumptions",
                  topology->notes ? json_incref(topology->notes) : json_array(), "answers",
                  job->console.answers);
    int failed = json_object_update_new(summary, rest);

    if (job->routes && job->console.cli->json)
        failed |= json_object_set_new(
            summary, "routes",
            json_pack("{so so}", "realtime", next_hops_json(routes, topology, CLASS_REALTIME),
                      "best_effort", next_hops_json(routes, topology, CLASS_BEST_EFFORT)));
    if (failed)
        json_decref(summary);
    return failed ? NULL : summary;
}

static bool sum_up(struct job *job)
{
    struct sim_routes *routes = sim_routes(job->console.sim);
    json_t *summary = routes ? summary_json(job, routes) : NULL;
    bool ok = summary || error_set(&job->error, "out of memory");

    progress_show(&job->console.progress.shown, 1);
    if (ok && job->console.cli->json) {
        cli_print_json(summary);
    } else if (ok) {
        if (job->routes)
            print_routes(routes, &job->topology);
        print_summary(summary);
    }
    json_decref(summary);
    sim_routes_free(routes);
    return ok;
}

static bool check_files(struct job *job)
{
    const char *source = job->arguments.source;
    const char *outputs[] = {job->pcap_path, job->save_path};

    if (!source)
        return error_set(&job->error, "sim needs a topology: a file, or a layout such as grid:5x5");
    if (is_standard_stream(source) + is_standard_stream(job->script_path) + job->interactive > 1)
        return error_set(&job->error, "standard input can give only one of the topology, the "
                                      "script and the prompt's commands");
    for (size_t i = 0; i < ARRAY_SIZE(outputs); i++) {
        if (is_standard_stream(outputs[i]))
            return error_set(&job->error, "--pcap and --save need a file: the summary goes to "
                                          "standard output");
        if (!sim_check_output(outputs[i], source, &job->error) ||
            !sim_check_output(outputs[i], job->script_path, &job->error))
            return false;
    }
    return true;
}

/* Tries the script on a mesh of its own, so that a mistake in its last line costs no long run. */
static bool rehearse(struct job *job)
{
    struct sim_options options = sim_options_of(&job->arguments);
    struct console console = {
        .cli = job->console.cli, .arguments = &job->arguments, .rehearsal = true};

    options.carry_flows = true;

    bool ok = console_open(&console, &job->topology, &options, &job->error) &&
              script_play(&job->script, &console, &job->error);

    job->has_flows = ok && sim_flow(console.sim, 0);
    console_close(&console);
    return ok;
}

static bool read_inputs(struct job *job)
{
    time_ms duration_ms = job->arguments.duration_ms;

    if (!check_files(job) ||
        !topology_load(&job->topology, job->arguments.source, &job->arguments.topology,
                       &job->error) ||
        (job->script_path &&
         !(script_load(&job->script, job->script_path, &job->error) && rehearse(job))))
        return false;
    if (duration_ms && duration_ms < job->script.end)
        return error_set(&job->error, "%s goes on until %g s, beyond --duration", job->script_path,
                         (double)job->script.end / 1000);
    job->end = MAX(duration_ms, job->script.end);
    if (!duration_ms && !job->interactive)
        job->end = MAX(SIM_DEFAULT_DURATION_MS, job->end + AFTERMATH_MS);
    return true;
}

static bool save_topology(struct job *job)
{
    json_t *graph = topology_to_json(&job->topology);

    if (!graph)
        return error_set(&job->error, "out of memory");

    FILE *file = sim_open_output(job->save_path, &job->error);

    if (file) {
        json_dumpf(graph, file, JSON_INDENT(1) | JSON_REAL_PRECISION(15));
        fputc('\n', file);
    }
    json_decref(graph);
    return file && sim_close_output(file, job->save_path, &job->error);
}

static bool play(struct job *job)
{
    struct sim_options options = sim_options_of(&job->arguments);
    struct console *console = &job->console;

    options.carry_flows =
        job->has_flows || (job->interactive && job->topology.nodes.count <= CONSOLE_MAX_FLOW_NODES);
    if (job->save_path && !save_topology(job))
        return false;
    if (job->pcap_path) {
        options.context = job->capture = sim_capture_open(job->pcap_path, &job->error);
        options.tap = sim_capture_packet;
        if (!job->capture)
            return false;
    }
    console->progress = (struct sim_progress){.shown.what = "Simulating", .end = job->end};
    if (console->cli->json && job->script_path && !job->interactive)
        console->answers = json_array();
    return console_open(console, &job->topology, &options, &job->error) &&
           script_play(&job->script, console, &job->error) &&
           (sim_run_showing(console->sim, job->end, &console->progress) ||
            error_set(&job->error, "out of memory"));
}

static int run_job(struct job *job)
{
    if (!read_inputs(job))
        return cli_fail(EXIT_USAGE, "%s", job->error.text);

    bool ok = play(job);
    size_t mistakes = ok && job->interactive ? console_prompt(&job->console) : 0;

    ok = ok && sum_up(job);
    if (job->capture)
        ok &= sim_capture_close(job->capture, &job->error);
    if (!ok)
        return cli_fail(EXIT_FAILED, "%s", job->error.text);
    return mistakes ? EXIT_USAGE : EXIT_OK;
}

int command_sim(const struct cli *cli, int argc, char **argv)
{
    struct job job = {.console = {.cli = cli, .arguments = &job.arguments}};
    const struct sim_option options[] = {
        {"routes", .flag = &job.routes},       {"interactive", .flag = &job.interactive},
        {"script", .value = &job.script_path}, {"pcap", .value = &job.pcap_path},
        {"save", .value = &job.save_path},     {0},
    };
    int status;

    if (!sim_read_arguments(argc, argv, usage, options, &job.arguments, &status)) {
        if (status == EXIT_OK) {
            puts("\nCommands, in a script or at the prompt:");
            console_print_help();
        }
        return status;
    }
    status = run_job(&job);
    console_close(&job.console);
    script_free(&job.script);
    topology_free(&job.topology);
    return status;
}
