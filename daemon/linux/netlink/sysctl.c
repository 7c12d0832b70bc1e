#include "sysctl.h"

#include <errno.h>
#include <fcntl.h>
#include <net/if.h>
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

static int get(const struct editor *editor, const char *iface, const char *key)
{
    char path[sizeof(ROOT) + sizeof(struct name)];
    char line[16];

    snprintf(path, sizeof(path), ROOT "%s", name_of(editor, iface, key).text);
    return file_read_line(path, line, sizeof(line)) ? (int)strtol(line, NULL, 10) : UNKNOWN;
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

static void remember(const struct editor *editor, const struct name *name, int value)
{
    struct saved_sysctl original = {.value = value};

    FOR_EACH (saved, editor->state->sysctls)
        if (strcmp(saved->name, name->text) == 0)
            return;
    snprintf(original.name, sizeof(original.name), "%s", name->text);
    if (ARRAY_PUSH(editor->state->sysctls, original))
        state_save(editor->state, editor->log);
}

static void set(const struct editor *editor, const char *iface, const char *key, int value)
{
    struct name name = name_of(editor, iface, key);
    int current = get(editor, iface, key);

    if (current == value || current == UNKNOWN)
        return;
    remember(editor, &name, current);

    int result = put(name.text, value);

    if (result != 0)
        log_printf(editor->log, LEVEL_WARNING, "cannot set " ROOT "%s to %d: %s", name.text, value,
                   strerror(result));
}

/* Makes an interface behave after the global settings change as it did before. */
static void shield(const struct editor *editor, const char *iface)
{
    if (get(editor, "all", "forwarding") == 0) {
        struct name name = name_of(editor, iface, "forwarding");

        /* Switching the global one off again will overwrite this. */
        if (get(editor, iface, "forwarding") == 1)
            remember(editor, &name, 1);
        /* A router ignores advertisements, and drops the default route that it has from them. */
        else if (editor->family == FAMILY_IPV6 && get(editor, iface, "accept_ra") == 1)
            set(editor, iface, "accept_ra", 2);
    }

    /* The greater of the global and the interface's value counts. */
    int global_filter = get(editor, "all", "rp_filter");

    if (global_filter > get(editor, iface, "rp_filter") && strcmp(iface, "default") != 0)
        set(editor, iface, "rp_filter", global_filter);
}

void sysctl_prepare_family(struct state *state, enum family family, const struct logger *log)
{
    const struct editor editor = {state, family, log};

    if (get(&editor, "all", "forwarding") == 0 || get(&editor, "all", "rp_filter") > 0) {
        struct if_nameindex *ifaces = if_nameindex();

        for (const struct if_nameindex *iface = ifaces; iface && iface->if_name; iface++)
            shield(&editor, iface->if_name);
        if (ifaces)
            if_freenameindex(ifaces);
        shield(&editor, "default");
    }
    if (family == FAMILY_IPV4) {
        /* First, so as to be restored last: a change of forwarding overwrites it. */
        struct name redirects = name_of(&editor, "all", "accept_redirects");

        if (get(&editor, "all", "forwarding") == 0)
            remember(&editor, &redirects, get(&editor, "all", "accept_redirects"));
        set(&editor, "all", "send_redirects", 0);
        set(&editor, "all", "rp_filter", 0);
    }
    set(&editor, "all", "forwarding", 1);
}

void sysctl_prepare_iface(struct state *state, enum family family, const char *iface, bool several,
                          const struct logger *log)
{
    const struct editor editor = {state, family, log};

    set(&editor, iface, "forwarding", 1);
    set(&editor, iface, "accept_redirects", 0);
    if (family != FAMILY_IPV4)
        return;
    set(&editor, iface, "send_redirects", 0);
    set(&editor, iface, "rp_filter", 0);

    /* Or the kernel would drop, unseen, the HELLOs of a neighbour that has our address. */
    set(&editor, iface, "accept_local", 1);

    /* On a shared medium each interface must answer for its own address alone. */
    if (several && get(&editor, iface, "arp_ignore") == 0)
        set(&editor, iface, "arp_ignore", 1);
    if (several)
        set(&editor, iface, "arp_announce", 2);
}

void sysctl_restore(struct state *state, const char *iface)
{
    char folder[IFACE_NAME_SIZE + 8] = "/";

    if (iface)
        snprintf(folder, sizeof(folder), "/conf/%s/", iface);
    for (size_t i = state->sysctls.count; i-- > 0;) {
        struct saved_sysctl *saved = &state->sysctls.items[i];

        /* Forwarding and its shields stay for as long as the global settings are ours. */
        if (!strstr(saved->name, folder) ||
            (iface && (strstr(saved->name, "/forwarding") || strstr(saved->name, "/accept_ra"))))
            continue;
        put(saved->name, saved->value);
        memmove(saved, saved + 1, (--state->sysctls.count - i) * sizeof(*saved));
    }
}
