#include "sysctl.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "daemon/linux/file.h"

#define ROOT    "/proc/sys/net/"
#define UNKNOWN (-1)

struct name {
    char text[sizeof(((struct saved_sysctl *)NULL)->name)];
};

struct editor {
    struct state *state;
    enum family family;
    const struct logger *log;
};

static struct name name_of(const struct editor *editor, const char *iface, const char *key)
{
    struct name name;

    snprintf(name.text, sizeof(name.text), "ipv%d/conf/%s/%s", editor->family, iface, key);
    return name;
}

static int get_named(const char *name)
{
    char path[sizeof(ROOT) + sizeof(struct name)];
    char line[16];

    snprintf(path, sizeof(path), ROOT "%s", name);
    return file_read_line(path, line, sizeof(line)) ? (int)strtol(line, NULL, 10) : UNKNOWN;
}

static int get(const struct editor *editor, const char *iface, const char *key)
{
    return get_named(name_of(editor, iface, key).text);
}

static int put(const char *name, int value)
{
    char path[sizeof(ROOT) + sizeof(struct name)];

    snprintf(path, sizeof(path), ROOT "%s", name);

    int fd = open(path, O_WRONLY | O_CLOEXEC);

    if (fd < 0)
        return errno;

    int result = dprintf(fd, "%d\n", value) < 0 ? errno : 0;

    close(fd);
    return result;
}

static struct saved_sysctl *find_saved(const struct state *state, const char *name)
{
    FOR_EACH (saved, state->sysctls)
        if (strcmp(saved->name, name) == 0)
            return saved;
    return NULL;
}

/* A value that is not the one we left is another program's, and the one to go back to. */
static bool note(const struct editor *editor, const struct name *name, int value, int written)
{
    struct saved_sysctl *saved = find_saved(editor->state, name->text);
    struct saved_sysctl fresh = {.value = value, .written = written};

    snprintf(fresh.name, sizeof(fresh.name), "%s", name->text);
    if (saved && (saved->written == UNKNOWN || saved->written == value))
        fresh.value = saved->value;
    if (saved && saved->value == fresh.value && saved->written == written)
        return false;
    if (saved)
        *saved = fresh;
    return saved || ARRAY_PUSH(editor->state->sysctls, fresh);
}

static void remember(const struct editor *editor, const struct name *name, int value, int written)
{
    if (note(editor, name, value, written))
        state_save(editor->state, editor->log);
}

static void forget(struct state *state, size_t index)
{
    struct saved_sysctl *saved = &state->sysctls.items[index];

    memmove(saved, saved + 1, (--state->sysctls.count - index) * sizeof(*saved));
}

static void apply(const struct editor *editor, const struct name *name, int value)
{
    int result = put(name->text, value);

    if (result != 0)
        log_printf(editor->log, LEVEL_WARNING, "cannot set " ROOT "%s to %d: %s", name->text, value,
                   strerror(result));
}

static void set(const struct editor *editor, const char *iface, const char *key, int value)
{
    struct name name = name_of(editor, iface, key);
    int current = get(editor, iface, key);

    if (current == value || current == UNKNOWN)
        return;
    remember(editor, &name, current, value);
    apply(editor, &name, value);
}

/* Makes an interface behave after the global settings change as it did before. */
static void shield(const struct editor *editor, const char *iface)
{
    if (get(editor, "all", "forwarding") == 0) {
        struct name name = name_of(editor, iface, "forwarding");

        /* Switching the global one off again will overwrite this. */
        if (get(editor, iface, "forwarding") == 1)
            remember(editor, &name, 1, UNKNOWN);
        /* A router ignores advertisements, and drops the default route that it has from them. */
        else if (editor->family == FAMILY_IPV6 && get(editor, iface, "accept_ra") == 1)
            set(editor, iface, "accept_ra", 2);
    }

    /* The greater of the global and the interface's value counts. */
    int global_filter = get(editor, "all", "rp_filter");

    if (global_filter > get(editor, iface, "rp_filter"))
        set(editor, iface, "rp_filter", global_filter);
}

/* Forwarding that others need */

static const char *const forwarding_files[] = {
    ROOT "ipv4/ip_forward",
    ROOT "ipv4/conf/all/forwarding",
    ROOT "ipv6/conf/all/forwarding",
};

/* What stays for as long as forwarding is on. */
static bool goes_with_forwarding(const char *name)
{
    return strstr(name, "/forwarding") || strstr(name, "/accept_ra") ||
           strstr(name, "/all/accept_redirects");
}

static void leave_forwarding_on(const struct editor *editor)
{
    struct state *state = editor->state;

    if (get(editor, "all", "forwarding") == 0 ||
        !find_saved(state, name_of(editor, "all", "forwarding").text))
        return;
    log_printf(editor->log, LEVEL_INFO,
               "another program needs IPv%d forwarding, so it will stay on", editor->family);
    for (size_t i = state->sysctls.count; i-- > 0;)
        if (state->sysctls.items[i].name[strlen("ipv")] - '0' == (int)editor->family &&
            goes_with_forwarding(state->sysctls.items[i].name))
            forget(state, i);
    state_save(state, editor->log);
}

/* The kernel reports no write that leaves a value as it is, but inotify does. */
static void begin_watch(struct forwarding_watch *watch)
{
    watch->begun = true;
    watch->fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    for (size_t i = 0; i < ARRAY_SIZE(forwarding_files); i++) {
        /* Unless the file is held open, procfs may give its name another inode. */
        watch->files[i].fd = open(forwarding_files[i], O_RDONLY | O_CLOEXEC);
        watch->files[i].watch = inotify_add_watch(watch->fd, forwarding_files[i], IN_MODIFY);
    }
}

/* Writes for `own` family are ours; FAMILY_NONE if there are none such. */
static void take_writes(struct state *state, const struct forwarding_watch *watch, enum family own,
                        const struct logger *log)
{
    struct inotify_event event;

    while (watch->begun && read(watch->fd, &event, sizeof(event)) == sizeof(event)) {
        struct editor editor = {state,
                                event.wd == watch->files[2].watch ? FAMILY_IPV6 : FAMILY_IPV4, log};

        if (event.mask & IN_MODIFY && editor.family != own)
            leave_forwarding_on(&editor);
    }
}

/* Preparing and restoring */

void sysctl_prepare_family(struct state *state, struct forwarding_watch *watch,
                           const struct netdevs *netdevs, enum family family,
                           const struct logger *log)
{
    const struct editor editor = {state, family, log};
    bool was_off = get(&editor, "all", "forwarding") == 0;

    take_writes(state, watch, FAMILY_NONE, log);
    if (was_off || get(&editor, "all", "rp_filter") > 0) {
        FOR_EACH (device, netdevs->devices) {
            if (was_off)
                state->newest_iface = MAX(state->newest_iface, (uint32_t)device->index);
            shield(&editor, device->name);
        }
        shield(&editor, "default");
    }
    if (family == FAMILY_IPV4) {
        /* First, so as to be restored last: a change of forwarding overwrites it. */
        struct name redirects = name_of(&editor, "all", "accept_redirects");

        if (was_off)
            remember(&editor, &redirects, get(&editor, "all", "accept_redirects"), UNKNOWN);
        set(&editor, "all", "send_redirects", 0);
        set(&editor, "all", "rp_filter", 0);
    }
    set(&editor, "all", "forwarding", 1);
    if (was_off)
        take_writes(state, watch, family, log);
    if (!watch->begun && find_saved(state, name_of(&editor, "all", "forwarding").text))
        begin_watch(watch);
    sysctl_guard_outside(state, watch, "default", log);
}

void sysctl_guard_outside(struct state *state, const struct forwarding_watch *watch,
                          const char *iface, const struct logger *log)
{
    const struct editor editor = {state, FAMILY_IPV4, log};
    const struct saved_sysctl *global =
        find_saved(state, name_of(&editor, "all", "rp_filter").text);
    char path[sizeof(ROOT) + sizeof(struct name)];

    if (global && global->value > get(&editor, iface, "rp_filter"))
        set(&editor, iface, "rp_filter", global->value);

    /* IPv4 forwarding can be asked for on one interface, and the global switch would end it. */
    snprintf(path, sizeof(path), ROOT "%s", name_of(&editor, iface, "forwarding").text);
    if (watch->begun)
        inotify_add_watch(watch->fd, path, IN_MODIFY);
}

void sysctl_spare_bridge(struct state *state, const struct netdev *device, const struct logger *log)
{
    if (device->kind != NETDEV_BRIDGE || !device->up || !state->newest_iface ||
        (uint32_t)device->index <= state->newest_iface)
        return;
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        leave_forwarding_on(&(struct editor){state, family_at(i), log});
}

struct change {
    struct name name;
    int value;
};

/* Changes whose originals are saved together: hundreds of savings would take seconds on a disk. */
struct batch {
    struct editor editor;
    bool unsaved;
    ARRAY(struct change) changes;
};

static void plan(struct batch *batch, const char *iface, const char *key, int value)
{
    struct change change = {name_of(&batch->editor, iface, key), value};
    int current = get(&batch->editor, iface, key);

    if (current != value && current != UNKNOWN && ARRAY_PUSH(batch->changes, change))
        batch->unsaved |= note(&batch->editor, &change.name, current, value);
}

static void plan_iface(struct batch *batch, const char *iface, bool several)
{
    plan(batch, iface, "forwarding", 1);
    plan(batch, iface, "accept_redirects", 0);
    if (batch->editor.family != FAMILY_IPV4)
        return;
    plan(batch, iface, "send_redirects", 0);
    plan(batch, iface, "rp_filter", 0);

    /* Or the kernel would drop, unseen, the HELLOs of a neighbour that has our address. */
    plan(batch, iface, "accept_local", 1);

    /* On a shared medium each interface must answer for its own address alone. */
    if (several && get(&batch->editor, iface, "arp_ignore") == 0)
        plan(batch, iface, "arp_ignore", 1);
    if (several)
        plan(batch, iface, "arp_announce", 2);
}

void sysctl_prepare_ifaces(struct state *state, enum family family, const char *const *ifaces,
                           size_t count, const struct logger *log)
{
    struct batch batch = {.editor = {state, family, log}};

    for (size_t i = 0; i < count; i++)
        plan_iface(&batch, ifaces[i], count > 1);
    if (batch.unsaved)
        state_save(state, log);
    FOR_EACH (change, batch.changes)
        apply(&batch.editor, &change->name, change->value);
    ARRAY_FREE(batch.changes);
}

static void restore(struct state *state, size_t index)
{
    const struct saved_sysctl *saved = &state->sysctls.items[index];

    if (saved->written == UNKNOWN || saved->written == get_named(saved->name))
        put(saved->name, saved->value);
    forget(state, index);
}

void sysctl_restore_iface(struct state *state, const char *iface)
{
    char folder[IFACE_NAME_SIZE + 8];

    snprintf(folder, sizeof(folder), "/conf/%s/", iface);
    for (size_t i = state->sysctls.count; i-- > 0;)
        if (strstr(state->sysctls.items[i].name, folder) &&
            !goes_with_forwarding(state->sysctls.items[i].name))
            restore(state, i);
}

void sysctl_restore_all(struct state *state, struct forwarding_watch *watch,
                        const struct logger *log)
{
    take_writes(state, watch, FAMILY_NONE, log);
    while (state->sysctls.count)
        restore(state, state->sysctls.count - 1);
    for (size_t i = 0; watch->begun && i < ARRAY_SIZE(watch->files); i++)
        if (watch->files[i].fd >= 0)
            close(watch->files[i].fd);
    if (watch->begun && watch->fd >= 0)
        close(watch->fd);
    watch->begun = false;
}
