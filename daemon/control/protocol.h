/*
 * What both ends of the control socket agree on. Each sends one line of JSON:
 *
 *     {"command": ["routes", "relay-3"]}
 *     {"result": "ok", "reply": {...}}   or   {"result": "failed" | "invalid", "error": "..."}
 */
#ifndef QOLSR_CONTROL_PROTOCOL_H
#define QOLSR_CONTROL_PROTOCOL_H

#include <sys/socket.h>
#include <sys/un.h>

#include "qolsr/control.h"

#define CONTROL_MAX_REQUEST_BYTES 16384
#define CONTROL_MAX_WORDS         8
#define CONTROL_TIMEOUT_S         10 /* for one whole exchange */

static inline const char *control_result_name(enum control_result result)
{
    return result == CONTROL_OK ? "ok" : result == CONTROL_FAILED ? "failed" : "invalid";
}

/* A path too long for a socket address is reached through the descriptor of its folder. */
static inline struct sockaddr_un control_address(const char *run_dir, int run_dir_fd)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int size = sizeof(address.sun_path);

    if (snprintf(address.sun_path, (size_t)size, "%s/" CONTROL_SOCKET_NAME, run_dir) >= size)
        snprintf(address.sun_path, (size_t)size, "/proc/self/fd/%d/" CONTROL_SOCKET_NAME,
                 run_dir_fd);
    return address;
}

#endif
