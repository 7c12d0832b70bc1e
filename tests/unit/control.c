#include <errno.h>
#include <ev.h>
#include <fcntl.h>
#include <grp.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "daemon/control/events.h"
#include "daemon/control/protocol.h"
#include "daemon/control/workers.h"
#include "qolsr/config.h"
#include "tests/support/test.h"

#define NOBODY 65534

static struct {
    struct ev_loop *loop;
    struct control *control;
    char base[32], run_dir[256];
    struct config config;
    unsigned reloads;
    size_t padding;     /* bytes added to every view */
    int signal;         /* that a view sends itself */
    unsigned views;     /* made in this process */
    gid_t client_group; /* a supplementary one */
} host;

static void pad(void *context, const char *view, json_t *document)
{
    char *text = calloc(host.padding + 1, 1);

    (void)context, (void)view;
    REQUIRE(text);
    host.views++;
    if (host.signal)
        raise(host.signal);
    json_object_set_new(document, "padding", json_string(memset(text, 'x', host.padding)));
    free(text);
}

static struct view_source give_source(void *context)
{
    (void)context;
    return (struct view_source){.annotate = pad};
}

static bool reload(void *context, struct error *error)
{
    (void)context, (void)error;
    return ++host.reloads;
}

static bool set(void *context, const char *key, const char *value, struct error *error)
{
    (void)context;
    return config_set(&host.config, key, value, error);
}

static const struct config *give_config(void *context)
{
    (void)context;
    return &host.config;
}

static const struct control_handlers handlers = {
    .source = give_source, .reload = reload, .set = set, .config = give_config};

static void start(int name_length)
{
    struct error error;

    memset(&host, 0, sizeof(host));
    snprintf(host.base, sizeof(host.base), "/tmp/qolsr-test-XXXXXX");
    REQUIRE(mkdtemp(host.base) && chmod(host.base, 0755) == 0);
    snprintf(host.run_dir, sizeof(host.run_dir), "%s/new/%0*d", host.base, name_length, 0);
    config_defaults(&host.config);
    host.loop = ev_loop_new(EVFLAG_AUTO);

    mode_t mask = umask(077);

    host.control = control_open(host.loop, host.run_dir, &handlers, &error);
    umask(mask);
    REQUIRE(host.control);
}

static void stop(void)
{
    char lock[300];

    control_close(host.control);
    ev_loop_destroy(host.loop);
    snprintf(lock, sizeof(lock), "%s/lock", host.run_dir);
    CHECK(unlink(lock) == 0 && rmdir(host.run_dir) == 0);
    *strrchr(host.run_dir, '/') = '\0';
    CHECK(rmdir(host.run_dir) == 0 && rmdir(host.base) == 0);
}

static void serve(void)
{
    ev_run(host.loop, EVRUN_NOWAIT);
    usleep(100);
}

/* Asks from a process of that user, and checks the result and a part of the reply or the error. */
static void ask_as(uid_t user, const char *const *words, size_t count, enum control_result expected,
                   const char *part)
{
    pid_t child = fork();
    int status;

    REQUIRE(child >= 0);
    if (child == 0) {
        struct error error = {""};
        json_t *reply;

        if (user != geteuid() && (setgroups(1, &host.client_group) || setgid(user) || setuid(user)))
            _exit(1);

        enum control_result result = control_request(host.run_dir, words, count, &reply, &error);
        const char *text = reply ? json_dumps(reply, 0) : error.text;

        _exit(!(CHECK_EQ(result, expected) && CHECK_CONTAINS(text, part)));
    }
    while (waitpid(child, &status, WNOHANG) == 0)
        serve();
    CHECK_EQ(status, 0);
}

#define WORDS(...)               (const char *[]){__VA_ARGS__}, ARRAY_SIZE(((const char *[]){__VA_ARGS__}))
#define ASK(expected, part, ...) ask_as(geteuid(), WORDS(__VA_ARGS__), expected, part)

static int connect_and_send(const char *bytes, size_t size)
{
    struct sockaddr_un address = control_address(host.run_dir, -1);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);

    REQUIRE(fd >= 0);
    while (connect(fd, (struct sockaddr *)&address, sizeof(address)) != 0) {
        REQUIRE(errno == EAGAIN);
        serve();
    }
    REQUIRE(send(fd, bytes, size, 0) == (ssize_t)size);
    return fd;
}

/* Reads until the daemon hangs up; gives the start of what came, and the size of it all. */
static size_t drain(int fd, char start_of_reply[256])
{
    static char chunk[65536];
    size_t total = 0;
    ssize_t size;

    start_of_reply[0] = '\0';
    while ((size = recv(fd, chunk, sizeof(chunk), 0)) > 0 || (size < 0 && errno == EAGAIN)) {
        if (size > 0 && !total)
            snprintf(start_of_reply, 256, "%.*s", (int)MIN(size, 255), chunk);
        total += (size_t)MAX(size, 0);
        serve();
    }
    close(fd);
    return total;
}

static const char links_request[] = "{\"command\": [\"links\"]}\n";

TEST(answers_each_kind_of_request)
{
    start(1);
    ASK(CONTROL_OK, "{\"links\": []", "links");
    ASK(CONTROL_OK, "true", "set", "thresholds.max_etx", "2.5");
    ASK(CONTROL_OK, "{\"thresholds.max_etx\": 2.5}", "get", "thresholds.max_etx");
    ASK(CONTROL_INVALID, "from 1 to 1000", "set", "thresholds.max_etx", "0");
    ASK(CONTROL_INVALID, "did you mean \"wire\"", "get", "wir");
    ASK(CONTROL_OK, "true", "reload");
    ASK(CONTROL_INVALID, "wrong number of arguments", "set", "wire");
    ASK(CONTROL_INVALID, "no command \"\\x1bdance\"", "\033dance");
    ASK(CONTROL_INVALID, "must be UTF-8", "routes", "\xff");
    ASK(CONTROL_FAILED, "no route to 10.0.0.1", "routes", "10.0.0.1");
    CHECK_EQ(host.reloads, 1);
    CHECK_EQ(host.config.olsr.max_etx_milli, 2500);
    stop();
}

TEST(others_may_read_but_not_change)
{
    if (geteuid() != 0) {
        test_skip("needs root");
        return;
    }
    start(1);
    ask_as(NOBODY, WORDS("links"), CONTROL_OK, "links");
    ask_as(NOBODY, WORDS("reload"), CONTROL_FAILED, "permission denied");
    ask_as(NOBODY, WORDS("set", "willingness", "7"), CONTROL_FAILED, "permission denied");
    ask_as(NOBODY, WORDS("flow-add", "10.0.0.1", "rate=1"), CONTROL_FAILED, "permission denied");
    ask_as(NOBODY, WORDS("flow-del", "1"), CONTROL_FAILED, "permission denied");
    CHECK_EQ(host.reloads, 0);
    CHECK_EQ(host.config.olsr.willingness, WILL_DEFAULT);
    stop();
}

TEST(the_control_group_may_change_all_but_files_and_accounts)
{
    static const char *const sensitive[] = {"names.hosts_file",
                                            "names.dnsmasq_pid_file",
                                            "interfaces.m0.file",
                                            "user",
                                            "control_group",
                                            "authentication.key_file",
                                            "authentication.accept_unsigned"};

    if (geteuid() != 0) {
        test_skip("needs root");
        return;
    }
    start(1);
    ASK(CONTROL_OK, "true", "set", "control_group", "4242");
    ask_as(NOBODY, WORDS("reload"), CONTROL_FAILED, "permission denied");
    host.client_group = 4242;
    ask_as(NOBODY, WORDS("set", "willingness", "7"), CONTROL_OK, "true");
    for (size_t i = 0; i < ARRAY_SIZE(sensitive); i++)
        ask_as(NOBODY, WORDS("set", sensitive[i], "1"), CONTROL_FAILED, "permission denied");

    /* A name that is no group's must not stand for group 0. */
    host.client_group = 0;
    ASK(CONTROL_OK, "true", "set", "control_group", "no-such-group");
    ask_as(NOBODY, WORDS("reload"), CONTROL_FAILED, "permission denied");
    ASK(CONTROL_OK, "true", "set", "control_group", getgrgid(0)->gr_name);
    ask_as(NOBODY, WORDS("reload"), CONTROL_OK, "true");
    stop();
}

TEST(works_in_a_folder_too_long_for_a_socket_address)
{
    start(200);
    ASK(CONTROL_OK, "links", "links");
    stop();
}

TEST(refuses_a_second_daemon_but_replaces_a_dead_one)
{
    struct error error;

    start(1);
    CHECK(!control_open(host.loop, host.run_dir, &handlers, &error));
    CHECK_CONTAINS(error.text, "another qolsrd is already running");
    ASK(CONTROL_OK, "links", "links");
    control_close(host.control);
    ASK(CONTROL_FAILED, "no qolsrd is running", "links");

    pid_t child = fork();
    int status;

    if (child == 0)
        _exit(!control_open(ev_loop_new(EVFLAG_AUTO), host.run_dir, &handlers, &error));
    REQUIRE(waitpid(child, &status, 0) == child && status == 0);
    CHECK(access(control_address(host.run_dir, -1).sun_path, F_OK) == 0);
    ASK(CONTROL_FAILED, "no qolsrd is running", "links");
    host.control = control_open(host.loop, host.run_dir, &handlers, &error);
    ASK(CONTROL_OK, "links", "links");
    stop();
}

TEST(a_garbled_request_gets_an_error)
{
    static const char *const requests[] = {
        "\n",
        "links\n",
        "\xff\xfe\n",
        "[]\n",
        "{\"command\": []}\n",
        "{\"command\": [1]}\n",
        "{\"command\": [\"a\\u0000\"]}\n",
        "{\"command\": [\"a\",\"a\",\"a\",\"a\",\"a\",\"a\",\"a\",\"a\",\"a\",\"a\"]}\n",
    };
    static char endless[CONTROL_MAX_REQUEST_BYTES];
    char reply[256];

    start(1);
    for (size_t i = 0; i < ARRAY_SIZE(requests); i++) {
        drain(connect_and_send(requests[i], strlen(requests[i])), reply);
        CHECK_CONTAINS(reply, "\"result\":\"invalid\"");
    }
    drain(connect_and_send(memset(endless, '[', sizeof(endless)), sizeof(endless)), reply);
    CHECK_CONTAINS(reply, "\"result\":\"invalid\"");

    /* These leave before their answers. */
    close(connect_and_send("", 0));
    close(connect_and_send(links_request, strlen(links_request)));
    ASK(CONTROL_OK, "links", "links");
    stop();
}

TEST(a_request_may_come_a_byte_at_a_time)
{
    char reply[256];

    start(1);

    int fd = connect_and_send("", 0);

    for (const char *byte = links_request; *byte; byte++) {
        serve();
        REQUIRE(send(fd, byte, 1, 0) == 1);
    }
    drain(fd, reply);
    CHECK_CONTAINS(reply, "\"result\":\"ok\"");
    stop();
}

TEST(silent_clients_give_way_and_a_crowd_is_served)
{
    int silent[200], crowd[150];
    char reply[256];

    start(1);
    for (size_t i = 0; i < ARRAY_SIZE(silent); i++)
        silent[i] = connect_and_send("{", 1);
    ASK(CONTROL_OK, "links", "links");
    CHECK_EQ(recv(silent[0], reply, 1, 0), 0);
    for (size_t i = 0; i < ARRAY_SIZE(crowd); i++)
        crowd[i] = connect_and_send(links_request, strlen(links_request));
    for (size_t i = 0; i < ARRAY_SIZE(crowd); i++) {
        drain(crowd[i], reply);
        CHECK_CONTAINS(reply, "\"result\":\"ok\"");
    }
    for (size_t i = 0; i < ARRAY_SIZE(silent); i++)
        close(silent[i]);
    stop();
}

TEST(clients_that_do_not_read_hold_up_neither_changes_nor_others_for_long)
{
    int idle[MAX_WORKERS];
    char reply[256];

    start(1);
    host.padding = 3 << 20;
    for (size_t i = 0; i < ARRAY_SIZE(idle); i++) {
        idle[i] = connect_and_send(links_request, strlen(links_request));
        while (recv(idle[i], reply, 1, MSG_PEEK) < 0)
            serve();
    }

    int late = connect_and_send(links_request, strlen(links_request));

    ASK(CONTROL_OK, "true", "reload");
    CHECK(drain(late, reply) > host.padding);

    size_t least = SIZE_MAX;

    for (size_t i = 0; i < ARRAY_SIZE(idle); i++) {
        size_t size = drain(idle[i], reply);

        least = MIN(least, size);
    }
    CHECK(least < host.padding);
    stop();
}

TEST(a_view_that_dies_or_hangs_leaves_the_daemon_serving)
{
    char reply[256];

    start(1);
    host.signal = SIGKILL;
    ASK(CONTROL_FAILED, "no complete answer", "links");
    host.signal = SIGSTOP;

    int hung = connect_and_send(links_request, strlen(links_request));
    siginfo_t child = {0};

    while (waitid(P_ALL, 0, &child, WSTOPPED | WNOHANG) != 0 || !child.si_pid)
        serve();
    host.signal = 0;
    ASK(CONTROL_OK, "links", "links");
    CHECK_EQ(host.views, 0);

    /* It holds nothing of the daemon's, and ends with it. */
    char path[64];

    snprintf(path, sizeof(path), "/proc/%d/fd/3", child.si_pid);
    CHECK(access(path, F_OK) != 0);
    stop();
    CHECK_EQ(recv(hung, reply, 1, 0), 0);
    CHECK(waitpid(-1, NULL, WNOHANG) < 0);
    close(hung);
}

static FILE *subscribe(const char *expected)
{
    static const char request[] = "{\"command\": [\"events\"]}\n";
    FILE *stream = fdopen(connect_and_send(request, strlen(request)), "r");
    char line[256];

    REQUIRE(stream);
    while (!fgets(line, sizeof(line), stream))
        serve();
    CHECK_CONTAINS(line, expected);
    return stream;
}

/* The daemon's writes are whole lines here, as they are short. */
static json_t *next_event(FILE *stream)
{
    char line[512];

    while (!fgets(line, sizeof(line), stream))
        serve();
    return json_loads(line, 0, NULL);
}

static void publish(uint32_t kbps)
{
    control_publish(host.control, &(struct olsr_event){.kind = OLSR_LINK_BANDWIDTH,
                                                       .reason = "busier",
                                                       .iface_name = "m0",
                                                       .name = "",
                                                       .after_kbps = kbps});
}

TEST(a_slow_subscriber_is_told_how_many_events_it_lost)
{
    const uint32_t total = 3 * EVENT_RING_SIZE;
    json_int_t expected = 1, lost = 0;

    start(1);
    publish(7);

    FILE *slow = subscribe("\"ok\""), *quick = subscribe("\"ok\"");

    for (uint32_t i = 1; i <= total; i++) {
        publish(i);

        json_t *event = next_event(quick);

        CHECK_EQ(json_integer_value(json_object_get(event, "advertised_kbps")), i);
        json_decref(event);
    }
    while (expected <= total) {
        json_t *event = next_event(slow);
        json_int_t count = json_integer_value(json_object_get(event, "count"));

        REQUIRE(count || json_integer_value(json_object_get(event, "advertised_kbps")) == expected);
        expected += count ? count : 1;
        lost += count;
        json_decref(event);
    }
    CHECK(lost > 0 && lost <= total - EVENT_RING_SIZE);
    fclose(slow);
    fclose(quick);
    stop();
}

TEST(subscribers_are_limited_and_one_that_leaves_frees_its_place)
{
    FILE *streams[MAX_SUBSCRIBERS];

    start(1);
    for (size_t i = 0; i < ARRAY_SIZE(streams); i++)
        streams[i] = subscribe("\"ok\"");
    fclose(subscribe("which is the limit"));
    fclose(streams[0]);
    streams[0] = subscribe("\"ok\"");
    for (size_t i = 0; i < ARRAY_SIZE(streams); i++)
        fclose(streams[i]);
    publish(1);
    serve();
    stop();
}

TEST(one_large_reply_arrives_whole)
{
    char reply[256];

    start(1);
    host.padding = 5 << 20;

    int fd = connect_and_send(links_request, strlen(links_request));

    while (recv(fd, reply, 1, MSG_PEEK) < 0)
        serve();
    host.padding = 0;
    ASK(CONTROL_OK, "links", "links");
    CHECK(drain(fd, reply) > 5 << 20);
    stop();
}
