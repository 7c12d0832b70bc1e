/* The claim is an abstract socket name, which belongs to the network namespace. */
#include "claim.h"

#include <errno.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

static void hang_up(struct ev_loop *loop, ev_io *claim, int events)
{
    int fd = accept4(claim->fd, NULL, NULL, SOCK_CLOEXEC);

    (void)loop, (void)events;
    if (fd >= 0)
        close(fd);
}

bool claim_namespace(struct ev_loop *loop, ev_io *claim, const struct logger *log,
                     struct error *error)
{
    static const struct sockaddr_un name = {AF_UNIX, "\0qolsrd"};
    const socklen_t name_size = offsetof(struct sockaddr_un, sun_path) + sizeof("qolsrd");
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return error_set(error, "cannot open a socket: %s", strerror(errno));
    if (bind(fd, (const struct sockaddr *)&name, name_size) == 0 && listen(fd, SOMAXCONN) == 0) {
        watch_start(loop, claim, fd, hang_up, NULL);
        return true;
    }

    /* Any user can take such a name, and must not be able to keep the router from starting. */
    struct ucred holder;
    socklen_t holder_size = sizeof(holder);
    bool genuine = connect(fd, (const struct sockaddr *)&name, name_size) == 0 &&
                   getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &holder, &holder_size) == 0 &&
                   (holder.uid == 0 || holder.uid == geteuid());

    close(fd);
    if (genuine)
        return error_set(error,
                         "qolsrd is already running in this network namespace, as process %d",
                         (int)holder.pid);
    log_printf(log, LEVEL_WARNING,
               "another user holds the socket @qolsrd, so a second qolsrd would go unnoticed");
    return true;
}
