#include "names.h"

#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <unistd.h>

#include "file.h"
#include "hosts.h"
#include "qolsr/number.h"
#include "qolsr/olsr_view.h"

#define WRITE_GAP_MS  100
#define RETRY_MS      2000
#define SIGNAL_GAP_MS 250 /* each signal empties dnsmasq's cache */

void names_init(struct names *names, const char *run_dir, const struct config_names *settings,
                const struct logger *log)
{
    *names = (struct names){.log = *log, .settings = settings, .stale = true};
    snprintf(names->path, sizeof(names->path), "%s/" NAMES_FILE_NAME, run_dir);
}

static uint64_t fingerprint(const struct names *names)
{
    const char *paths[] = {names->path, SYSTEM_HOSTS_FILE, names->settings->hosts_file};
    uint64_t hash = 0;

    for (size_t i = 0; i < ARRAY_SIZE(paths); i++) {
        struct stat status = {0};

        if (paths[i][0])
            stat(paths[i], &status);

        uint64_t traits[] = {status.st_ino, (uint64_t)status.st_size,
                             (uint64_t)status.st_ctim.tv_sec, (uint64_t)status.st_ctim.tv_nsec};

        for (size_t k = 0; k < ARRAY_SIZE(traits); k++)
            hash = random_next(&hash) ^ traits[k];
    }
    return hash;
}

void names_invalidate(struct names *names)
{
    names->stale = true;
}

void names_check(struct names *names)
{
    names->stale |= fingerprint(names) != names->fingerprint;
}

struct gathering {
    struct hosts hosts;
    bool short_of_memory;
};

static void take_name(void *context, const struct olsr_name_view *view)
{
    struct gathering *gathering = context;

    if (view->lost_to || !name_is_valid(view->name, strlen(view->name)))
        return;
    for (size_t i = 0; i < view->address_count; i++) {
        struct host host = {.addr = view->addresses[i], .order = gathering->hosts.list.count};

        snprintf(host.name, sizeof(host.name), "%s", view->name);
        gathering->short_of_memory |= !ARRAY_PUSH(gathering->hosts.list, host);
    }
}

/* Line by line, since a file that blocks advertisers can be larger than all our tables. */
static void yield_to_file(struct hosts *hosts, const char *path)
{
    struct stat status;
    FILE *in = stat(path, &status) == 0 && S_ISREG(status.st_mode) ? fopen(path, "re") : NULL;
    char *line = NULL;
    size_t capacity = 0;

    if (!in)
        return;
    while (getline(&line, &capacity, in) > 0)
        hosts_yield(hosts, line);
    free(line);
    fclose(in);
}

/* Writes the file if its contents would change. `shared`: it has a user's lines too. */
static int update_file(const char *path, const struct hosts *hosts, bool shared, bool *changed)
{
    struct buffer old, new = {0};
    int result = file_read(path, HOSTS_MAX_BYTES, &old);
    bool absent = result == ENOENT;

    if (result != 0 && !absent)
        return result;

    const char *text = absent ? "" : old.data;
    FILE *out = open_memstream(&new.data, &new.size);

    if (out && shared)
        hosts_merge(hosts, text, out);
    else if (out)
        hosts_print(hosts, "", out);

    result = 0;
    if (!out || !buffer_close(out)) {
        result = ENOMEM;
    } else if (shared && strlen(text) != old.size) {
        result = EILSEQ;
    } else if (strcmp(text, new.data) != 0 || (absent && !shared)) {
        result = file_replace(path, &new, shared ? &old : NULL);
        *changed |= result == 0;
    }
    free(old.data);
    free(new.data);
    return result;
}

static bool update(struct names *names, const char *path, const struct hosts *hosts, bool shared)
{
    int result = path[0] ? EAGAIN : 0;

    for (int tries = 3; result == EAGAIN && tries > 0; tries--)
        result = update_file(path, hosts, shared, &names->unsignalled);
    if (result == 0)
        return true;
    error_set(&names->problem, "cannot update %s: %s", path,
              result == EAGAIN   ? "another program keeps writing it"
              : result == EILSEQ ? "it has zero bytes, so is not ASCII or UTF-8 text"
              : result == EINVAL ? "it is not a regular file"
                                 : strerror(result));
    log_printf(&names->log, LEVEL_WARNING, "%s", names->problem.text);
    return false;
}

static bool write_files(struct names *names, const struct olsr *const engines[FAMILY_COUNT])
{
    const char *shared_file = names->settings->hosts_file;
    struct gathering gathering = {.hosts.domain = names->settings->domain};
    struct hosts *hosts = &gathering.hosts;
    bool done = true;

    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        done &= !engines[i] || olsr_each_name(engines[i], take_name, &gathering);
    done &= !gathering.short_of_memory;
    if (done) {
        hosts_sort(hosts);
        yield_to_file(hosts, SYSTEM_HOSTS_FILE);
        if (strcmp(shared_file, SYSTEM_HOSTS_FILE) != 0)
            yield_to_file(hosts, shared_file);
        names->problem.text[0] = '\0';
        done &= update(names, names->path, hosts, false);
        done &= update(names, shared_file, hosts, true);
    }
    ARRAY_FREE(hosts->list);
    return done;
}

/* Whether this process is a dnsmasq that knows itself by `inner_pid`. */
static bool is_dnsmasq(uint32_t pid, uint32_t inner_pid)
{
    char path[32], line[128];
    unsigned long innermost = pid;

    snprintf(path, sizeof(path), "/proc/%u/status", pid);

    FILE *status = fopen(path, "re");

    if (!status)
        return false;

    bool named = fgets(line, sizeof(line), status) && strcmp(line, "Name:\tdnsmasq\n") == 0;

    while (named && fgets(line, sizeof(line), status))
        if (strncmp(line, "NSpid:\t", strlen("NSpid:\t")) == 0)
            innermost = strtoul(strrchr(line, '\t'), NULL, 10);
    fclose(status);
    return named && (pid == inner_pid || innermost == inner_pid);
}

static bool hang_up(const struct names *names, uint32_t pid, uint32_t inner_pid)
{
    if (!is_dnsmasq(pid, inner_pid))
        return false;
    if (kill((pid_t)pid, SIGHUP))
        log_printf(&names->log, LEVEL_WARNING, "cannot signal dnsmasq: %s%s", strerror(errno),
                   errno == EPERM ? " (restart qolsrd if names.dnsmasq_pid_file is new)" : "");
    return true;
}

/* OpenWrt jails each dnsmasq in a PID namespace, where the number in its pid file is 1. */
static bool hang_up_jailed(const struct names *names, uint32_t inner_pid)
{
    DIR *processes = opendir("/proc");
    const struct dirent *entry;
    bool found = false;
    uint32_t pid;

    if (!processes)
        return false;
    while ((entry = readdir(processes)))
        if (number_parse_whole(entry->d_name, 1, INT_MAX, &pid))
            found |= hang_up(names, pid, inner_pid);
    closedir(processes);
    return found;
}

/* A pid file outlives its process, and SIGHUP would end most others that took the number. */
static void signal_dnsmasq(struct names *names)
{
    const char *pid_file = names->settings->dnsmasq_pid_file;
    char text[32];

    names->unsignalled = false;
    if (!pid_file[0] || !file_read_line(pid_file, text, sizeof(text)))
        return;

    long pid = strtol(text, NULL, 10);

    if (pid < 1 || pid > INT_MAX ||
        !(hang_up(names, (uint32_t)pid, (uint32_t)pid) || hang_up_jailed(names, (uint32_t)pid)))
        log_printf(&names->log, LEVEL_WARNING, "%s does not name a running dnsmasq", pid_file);
}

void names_flush(struct names *names, const struct olsr *const engines[FAMILY_COUNT], time_ms now)
{
    if (names->stale && now >= names->write_at) {
        names->stale = !write_files(names, engines);
        names->fingerprint = fingerprint(names);
        if (names->stale || names->unsignalled)
            names->write_at = now + (names->stale ? RETRY_MS : WRITE_GAP_MS);
    }
    if (names->unsignalled && (now >= names->signal_at || !names->settings->dnsmasq_pid_file[0])) {
        signal_dnsmasq(names);
        names->signal_at = now + SIGNAL_GAP_MS;
    }
}

time_ms names_deadline(const struct names *names)
{
    return MIN(names->stale ? names->write_at : TIME_NEVER,
               names->unsignalled ? names->signal_at : TIME_NEVER);
}

void names_remove_block(struct names *names, const char *path)
{
    update(names, path, NULL, true);
}

void names_close(struct names *names)
{
    names_remove_block(names, names->settings->hosts_file);
    unlink(names->path);
    signal_dnsmasq(names);
}
