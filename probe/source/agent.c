#include "agent.h"

#include <errno.h>
#include <net/if.h>
#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "nic.h"
#include "wifi.h"

#define AGENT_FD     3
#define STOP_WAIT_MS 1000

struct monitor {
    char name[IFACE_NAME_SIZE];
    unsigned index; /* 0 unless we made it */
};

static void remove_monitor(struct wifi *wifi, struct monitor *monitor)
{
    if (monitor->index && if_nametoindex(monitor->name) == monitor->index)
        wifi_remove_interface(wifi, monitor->index);
    *monitor = (struct monitor){0};
}

/* One of that name that exists already is another qolsr process's: it is used, and left. */
static int provide_monitor(struct wifi *wifi, struct monitor *monitor,
                           const struct agent_request *request)
{
    if (strcmp(monitor->name, request->monitor) != 0)
        remove_monitor(wifi, monitor);
    if (!request->monitor[0])
        return 0;
    if (!if_nametoindex(request->monitor)) {
        int error = wifi_add_monitor(wifi, request->index, request->monitor);

        if (error)
            return error;
        memcpy(monitor->name, request->monitor, sizeof(monitor->name));
        monitor->index = if_nametoindex(monitor->name);
    }
    return nic_raise(request->monitor);
}

static void read_driver(struct wifi *wifi, const struct agent_request *request,
                        struct agent_report *report)
{
    struct wifi_iface iface = {0};
    struct timespec now;

    report->survey_error = report->stations_error =
        wifi_get_interface(wifi, request->index, &iface);
    if (report->survey_error)
        return;
    report->frequency_mhz = iface.frequency_mhz;
    if (request->survey)
        report->survey_error = wifi_get_survey(wifi, request->index, &iface, &report->survey);
    clock_gettime(CLOCK_MONOTONIC, &now);
    report->surveyed_at = (time_ms)now.tv_sec * 1000 + now.tv_nsec / NS_PER_MS;
    report->stations_error =
        wifi_get_stations(wifi, request->index, &iface, report->stations, &report->station_count);
    for (size_t i = 0; i < report->station_count; i++)
        report->stations[i].read_at = report->surveyed_at;
}

static bool wait_readable(int fd, uint32_t timeout_ms)
{
    return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, (int)timeout_ms) > 0;
}

static void serve(void)
{
    struct agent_report *report = malloc(AGENT_REPORT_SIZE(MAX_STATIONS));
    struct agent_request request;
    struct monitor monitor = {0};
    struct wifi wifi = {0};

    while (report && recv(AGENT_FD, &request, sizeof(request), 0) == sizeof(request)) {
        memset(report, 0, sizeof(*report));
        report->monitor_error = provide_monitor(&wifi, &monitor, &request);
        if (wait_readable(AGENT_FD, request.delay_ms))
            break;
        read_driver(&wifi, &request, report);
        if (send(AGENT_FD, report, AGENT_REPORT_SIZE(report->station_count), MSG_NOSIGNAL) < 0)
            break;
    }
    remove_monitor(&wifi, &monitor);
    wifi_close(&wifi);
    free(report);
}

/* Sockets, locks and pipes of the parent must not live on in a process that a driver holds. */
static void keep_only(int fd)
{
    dup2(fd, AGENT_FD);
    for (int other = 0; other < AGENT_FD; other++)
        close(other);
#ifdef SYS_close_range
    if (syscall(SYS_close_range, AGENT_FD + 1, ~0U, 0) == 0)
        return;
#endif
    for (long other = MIN(sysconf(_SC_OPEN_MAX), 65536); other > AGENT_FD; other--)
        close((int)other);
}

static _Noreturn void become_agent(int fd)
{
    sigset_t signals;

    /* Signals to the whole group are for the parent, which then closes the socket. */
    sigfillset(&signals);
    sigprocmask(SIG_BLOCK, &signals, NULL);

    /* As a grandchild it needs no reaping, which would wait for the driver. */
    if (fork() == 0) {
        prctl(PR_SET_NAME, "qolsr-wifi");
        keep_only(fd);
        serve();
    }
    _exit(0);
}

static int start(struct agent *agent)
{
    int fds[2];

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, fds) < 0)
        return errno;

    pid_t child = fork();
    int error = child < 0 ? errno : 0;

    if (child == 0)
        become_agent(fds[1]);
    close(fds[1]);
    if (error) {
        close(fds[0]);
        return error;
    }
    while (waitpid(child, NULL, 0) < 0 && errno == EINTR)
        continue;
    *agent = (struct agent){.state = AGENT_IDLE, .fd = fds[0]};
    return 0;
}

static void forget(struct agent *agent)
{
    close(agent->fd);
    *agent = (struct agent){0};
}

int agent_ask(struct agent *agent, const struct agent_request *request)
{
    int error = agent->state == AGENT_STOPPED ? start(agent) : 0;

    if (error)
        return error;
    if (send(agent->fd, request, sizeof(*request), MSG_DONTWAIT | MSG_NOSIGNAL) < 0) {
        error = errno;
        forget(agent);
        return error;
    }
    agent->state = AGENT_ASKED;
    agent->has_monitor = request->monitor[0];
    return 0;
}

struct agent_report *agent_collect(struct agent *agent)
{
    if (agent->state != AGENT_ASKED)
        return NULL;

    ssize_t size = recv(agent->fd, NULL, 0, MSG_DONTWAIT | MSG_PEEK | MSG_TRUNC);

    if (size < 0 && errno == EAGAIN)
        return NULL;

    struct agent_report *report =
        size >= (ssize_t)AGENT_REPORT_SIZE(0) ? malloc((size_t)size) : NULL;

    if (!report || recv(agent->fd, report, (size_t)size, MSG_DONTWAIT) != size) {
        free(report);
        forget(agent);
        return NULL;
    }
    agent->state = AGENT_IDLE;
    return report;
}

void agent_stop(struct agent *agent)
{
    char rest;

    if (agent->state == AGENT_STOPPED)
        return;
    shutdown(agent->fd, SHUT_WR);
    while (agent->has_monitor && wait_readable(agent->fd, STOP_WAIT_MS) &&
           recv(agent->fd, &rest, 1, MSG_DONTWAIT) > 0)
        continue;
    forget(agent);
}
