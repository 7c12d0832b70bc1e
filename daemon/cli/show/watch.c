/* `qolsr watch`: a screen of links, drawn again and again. */
#include <getopt.h>
#include <poll.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <termios.h>
#include <unistd.h>

#include "daemon/cli/cli.h"
#include "watch.h"

#define ENTER_SCREEN "\033[?1049h\033[?25l\033[?7l" /* a second screen, no cursor, no wrapping */
#define LEAVE_SCREEN "\033[?7h\033[?25h\033[?1049l"

static const char usage[] =
    "Usage: qolsr [-r RUN_DIR] watch [--interval S] [--count N]\n\n"
    "Shows each interface's airtime, the real-time flows, and each link's available bandwidth, "
    "until\n"
    "you press q. Output that is no terminal gets one screen after another.\n\n"
    "  --interval S  the time between screens (default 1)\n"
    "  --count N     stop after N screens\n";

static bool locale_is_utf8(void)
{
    static const char *const names[] = {"LC_ALL", "LC_CTYPE", "LANG"};

    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        const char *value = getenv(names[i]);

        if (value && *value)
            return strcasestr(value, "utf-8") || strcasestr(value, "utf8");
    }
    return false;
}

static void draw(struct watch *watch)
{
    struct winsize size = {0};

    ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
    watch->columns = size.ws_col ? size.ws_col : 100;
    watch->rows = size.ws_row ? size.ws_row : UINT16_MAX;
    fputs(watch->terminal ? "\033[H" : "", stdout);
    watch_draw(watch);
    fputs(watch->terminal ? "\033[J" : "\n", stdout);
    fflush(stdout);
}

/* False when the user wants to leave. */
static bool wait_until(struct watch *watch, struct pollfd inputs[2], time_ms until)
{
    for (time_ms left; (left = until - cli_now()) > 0 && poll(inputs, 2, (int)left) > 0;) {
        struct signalfd_siginfo signal;
        char key = 0;

        if (inputs[0].revents &&
            (read(inputs[0].fd, &signal, sizeof(signal)) < 0 || signal.ssi_signo != SIGWINCH))
            return false;
        if (inputs[1].revents && (read(inputs[1].fd, &key, 1) <= 0 || key == 'q' || key == 'Q'))
            return false;
        if (watch->terminal)
            draw(watch);
    }
    return true;
}

/* Takes single keys without echo. Suspending is off, as it would leave the terminal that way. */
static bool take_keyboard(struct termios *before)
{
    if (tcgetattr(STDIN_FILENO, before) != 0)
        return false;

    struct termios raw = *before;

    raw.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
    raw.c_cc[VMIN] = 1;
    raw.c_cc[VSUSP] = _POSIX_VDISABLE;
    return tcsetattr(STDIN_FILENO, TCSANOW, &raw) == 0;
}

static int catch_signals(void)
{
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGWINCH};
    sigset_t set;

    sigemptyset(&set);
    for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
        sigaddset(&set, numbers[i]);

    int fd = signalfd(-1, &set, SFD_CLOEXEC);

    if (fd >= 0)
        sigprocmask(SIG_BLOCK, &set, NULL);
    return fd;
}

static void run(struct watch *watch, time_ms interval_ms, double count)
{
    struct termios before;
    bool keyboard = watch->terminal && take_keyboard(&before);
    struct pollfd inputs[] = {{catch_signals(), POLLIN, 0},
                              {keyboard ? STDIN_FILENO : -1, POLLIN, 0}};

    fputs(watch->terminal ? ENTER_SCREEN : "", stdout);
    draw(watch);
    for (uint64_t shown = 1; (double)shown < count && !ferror(stdout) &&
                             wait_until(watch, inputs, cli_now() + interval_ms);
         shown++) {
        watch_sample(watch);
        draw(watch);
    }
    fputs(watch->terminal ? LEAVE_SCREEN : "", stdout);
    if (keyboard)
        tcsetattr(STDIN_FILENO, TCSANOW, &before);
    close(inputs[0].fd);
}

int command_watch(const struct cli *cli, int argc, char **argv)
{
    static const struct option options[] = {
        {"interval", required_argument, NULL, 'i'},
        {"count", required_argument, NULL, 'c'},
        {0},
    };
    struct cli chosen = *cli;
    double interval_s = 1, count = 1e15;
    int option;

    while ((option = cli_option(&chosen, argc, argv, options)) == 'i' || option == 'c')
        if (option == 'i' ? !cli_number("--interval", 0.1, 3600, &interval_s)
                          : !cli_number("--count", 1, 1e9, &count))
            return EXIT_USAGE;
    if (option != -1 || optind < argc)
        return cli_usage(usage, option == 'h');
    if (chosen.json)
        return cli_fail(EXIT_USAGE, "watch has no JSON; `qolsr links` and `qolsr events` do");

    /* A second screen would take a counted run's result away with it. */
    const char *term = getenv("TERM");
    struct watch watch = {
        .views = {.run_dir = chosen.run_dir},
        .terminal = isatty(STDOUT_FILENO) && term && strcmp(term, "dumb") != 0 && count > 1e9,
        .utf8 = locale_is_utf8(),
    };
    int status = EXIT_OK;

    watch.color = watch.terminal && !getenv("NO_COLOR");
    if (watch_sample(&watch))
        run(&watch, (time_ms)(interval_s * 1000), count);
    else
        status = cli_fail(EXIT_FAILED, "%s", watch.views.error.text);
    watch_free(&watch);
    return status;
}
