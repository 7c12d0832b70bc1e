#include "workers.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "protocol.h"

#define NICENESS 10
#define STALL_MS 2000 /* after which a client that does not read is given up */

/* A child must not keep the daemon's lock, ports or other clients alive. Returns the new `fd`. */
static int close_all_but(int fd)
{
    dup2(fd, STDIN_FILENO);
#ifdef SYS_close_range
    if (syscall(SYS_close_range, STDERR_FILENO + 1, ~0U, 0) == 0)
        return STDIN_FILENO;
#endif
    for (long other = MIN(sysconf(_SC_OPEN_MAX), 65536); other > STDERR_FILENO; other--)
        close((int)other);
    return STDIN_FILENO;
}

/* The child ends with the daemon, and in any case after the time that a client waits. */
static void limit_life(pid_t daemon)
{
    static const int fatal[] = {SIGALRM, SIGHUP, SIGINT, SIGTERM};
    sigset_t none;

    for (size_t i = 0; i < ARRAY_SIZE(fatal); i++)
        signal(fatal[i], SIG_DFL);
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != daemon)
        _exit(EXIT_FAILURE);
    alarm(CONTROL_TIMEOUT_S);
}

/* When the processor or the memory is short, the child gives way. */
static void step_back(void)
{
    int fd = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);

    if (fd >= 0) {
        dprintf(fd, "1000");
        close(fd);
    }
    setpriority(PRIO_PROCESS, 0, MAX(getpriority(PRIO_PROCESS, 0), NICENESS));
}

static bool send_all(int fd, const char *text)
{
    struct pollfd writable = {.fd = fd, .events = POLLOUT};

    for (size_t left = strlen(text); left;) {
        ssize_t sent = send(fd, text, left, MSG_NOSIGNAL);

        if (sent < 0 && (errno != EAGAIN || poll(&writable, 1, STALL_MS) <= 0))
            return false;
        text += MAX(sent, 0);
        left -= (size_t)MAX(sent, 0);
    }
    return true;
}

bool workers_start(struct workers *workers, int fd, char *(*compose)(void *context), void *context,
                   struct error *error)
{
    pid_t daemon = getpid(), child = fork();

    if (child < 0)
        return error_set(error, "the daemon cannot start a process to answer: %s", strerror(errno));
    if (child > 0) {
        workers->pids[workers->count++] = child;
        return true;
    }
    limit_life(daemon);
    fd = close_all_but(fd);
    step_back();

    const char *line = compose(context);

    _exit(line && send_all(fd, line) ? EXIT_SUCCESS : EXIT_FAILURE);
}

void workers_reap(struct workers *workers)
{
    for (size_t i = workers->count; i--;)
        if (waitpid(workers->pids[i], NULL, WNOHANG) != 0)
            workers->pids[i] = workers->pids[--workers->count];
}

void workers_stop(struct workers *workers)
{
    workers_reap(workers);
    for (; workers->count; workers->count--) {
        kill(workers->pids[workers->count - 1], SIGKILL);
        waitpid(workers->pids[workers->count - 1], NULL, 0);
    }
}
