#include "rights.h"

#include <errno.h>
#include <grp.h>
#include <sys/socket.h>
#include <unistd.h>

#define RETRY_S 10

static bool look_up(struct known_group *group, const char *name)
{
    if (strcmp(name, group->name) == 0 &&
        (group->exists || llabs((long long)(time(NULL) - group->missed_at)) < RETRY_S))
        return group->exists;

    char *end;
    unsigned long long number = strtoull(name, &end, 10);
    bool numeric = !*end && number < UINT32_MAX;
    const struct group *entry = numeric ? NULL : getgrnam(name);

    snprintf(group->name, sizeof(group->name), "%s", name);
    group->id = entry ? entry->gr_gid : (gid_t)number;
    group->exists = numeric || entry;
    group->missed_at = time(NULL);
    return group->exists;
}

/* As of connect(), so that no process that later takes the peer's number can count. */
static bool has_supplementary(int fd, gid_t id)
{
    socklen_t size = 0;
    bool found = false;

    if (getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, NULL, &size) == 0 || errno != ERANGE)
        return false;

    gid_t *ids = malloc(size);

    if (ids && getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, ids, &size) == 0)
        for (size_t i = 0; i < size / sizeof(*ids); i++)
            found |= ids[i] == id;
    free(ids);
    return found;
}

enum rights rights_of(int fd, const struct control_handlers *handlers, struct known_group *group)
{
    const char *name = handlers->config ? handlers->config(handlers->context)->control_group : "";
    struct ucred peer;
    socklen_t size = sizeof(peer);

    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0)
        return RIGHTS_READ;
    if (peer.uid == 0 || peer.uid == geteuid())
        return RIGHTS_OWNER;
    if (*name && look_up(group, name) &&
        (peer.gid == group->id || has_supplementary(fd, group->id)))
        return RIGHTS_GROUP;
    return RIGHTS_READ;
}
