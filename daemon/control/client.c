/* The client's end of the control socket. */
#include <errno.h>
#include <fcntl.h>
#include <sys/time.h>
#include <unistd.h>

#include "protocol.h"

struct connection {
    int fd;
    int error; /* of the receive that failed */
};

/* -1 with errno set. */
static int connect_in(const char *run_dir, int run_dir_fd)
{
    static const struct timeval patience = {.tv_sec = CONTROL_TIMEOUT_S};
    struct sockaddr_un address = control_address(run_dir, run_dir_fd);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

    if (fd < 0 || (!setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience)) &&
                   !setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)) &&
                   !connect(fd, (struct sockaddr *)&address, sizeof(address))))
        return fd;

    int cause = errno;

    close(fd);
    errno = cause;
    return -1;
}

static enum control_result explain(int cause, const char *run_dir, struct error *error)
{
    if (cause == ENOENT || cause == ECONNREFUSED)
        error_set(error, "no qolsrd is running in %s; start it, or name its folder with -r",
                  run_dir);
    else if (cause == EAGAIN)
        error_set(error, "the qolsrd in %s did not answer within %d s", run_dir, CONTROL_TIMEOUT_S);
    else if (cause == 0)
        error_set(error, "the qolsrd in %s gave no complete answer", run_dir);
    else
        error_set(error, "cannot talk to the qolsrd in %s: %s", run_dir, strerror(cause));
    return CONTROL_FAILED;
}

/* The length of the request, newline included; 0 on failure. */
static size_t encode(const char *const *words, size_t count, char line[CONTROL_MAX_REQUEST_BYTES],
                     struct error *error)
{
    json_t *command = json_array(), *request = json_pack("{so}", "command", command);
    bool ok = request;

    for (size_t i = 0; ok && i < count; i++)
        ok = json_array_append_new(command, json_string(words[i])) == 0;

    size_t size = ok ? json_dumpb(request, line, CONTROL_MAX_REQUEST_BYTES, JSON_COMPACT) : 0;

    json_decref(request);
    if (!size || size >= CONTROL_MAX_REQUEST_BYTES) {
        error_set(error, "the arguments must be UTF-8, and under %d bytes in all",
                  CONTROL_MAX_REQUEST_BYTES);
        return 0;
    }
    line[size] = '\n';
    return size + 1;
}

static size_t receive(void *buffer, size_t room, void *context)
{
    struct connection *connection = context;
    ssize_t size = recv(connection->fd, buffer, room, 0);

    if (size < 0)
        connection->error = errno;
    return (size_t)size;
}

static bool send_request(struct connection *connection, const char *request, size_t size)
{
    for (ssize_t sent; size; request += sent, size -= (size_t)sent) {
        sent = send(connection->fd, request, size, MSG_NOSIGNAL);
        if (sent < 0) {
            connection->error = errno;
            return false;
        }
    }
    return true;
}

/* Connects and asks. After CONTROL_OK the caller closes the connection. */
static enum control_result begin(struct connection *connection, const char *run_dir,
                                 const char *const *words, size_t count, struct error *error)
{
    char request[CONTROL_MAX_REQUEST_BYTES];
    size_t size = encode(words, count, request, error);

    if (!size)
        return CONTROL_INVALID;

    int folder_fd = open(run_dir, O_PATH | O_DIRECTORY | O_CLOEXEC);

    connection->fd = folder_fd < 0 ? -1 : connect_in(run_dir, folder_fd);
    connection->error = connection->fd < 0 ? errno : 0;
    if (folder_fd >= 0)
        close(folder_fd);
    if (connection->fd >= 0 && send_request(connection, request, size))
        return CONTROL_OK;
    if (connection->fd >= 0)
        close(connection->fd);
    return explain(connection->error, run_dir, error);
}

/* Takes over the answer, which is NULL if none came. */
static enum control_result unpack(json_t *answer, const struct connection *connection,
                                  const char *run_dir, json_t **reply, struct error *error)
{
    const char *name, *text;
    enum control_result result = CONTROL_OK;

    if (json_unpack(answer, "{ss ss}", "result", &name, "error", &text) == 0) {
        error_set(error, "%s", text);
        result =
            strcmp(name, control_result_name(CONTROL_INVALID)) ? CONTROL_FAILED : CONTROL_INVALID;
    } else if (json_unpack(answer, "{sO}", "reply", reply) != 0) {
        result = explain(connection->error, run_dir, error);
    }
    json_decref(answer);
    return result;
}

enum control_result control_request(const char *run_dir, const char *const *words, size_t count,
                                    json_t **reply, struct error *error)
{
    struct connection connection;
    enum control_result result = begin(&connection, run_dir, words, count, error);

    *reply = NULL;
    if (result != CONTROL_OK)
        return result;

    json_t *answer = json_load_callback(receive, &connection, JSON_DISABLE_EOF_CHECK, NULL);

    close(connection.fd);
    return unpack(answer, &connection, run_dir, reply, error);
}

static enum control_result follow(FILE *stream, const char *run_dir,
                                  bool (*take)(void *context, json_t *event), void *context,
                                  struct error *error)
{
    static const struct timeval for_ever = {0};
    json_t *reply = NULL, *answer = json_loadf(stream, JSON_DISABLE_EOF_CHECK, NULL);
    struct connection connection = {fileno(stream), ferror(stream) ? errno : 0};
    enum control_result result = unpack(answer, &connection, run_dir, &reply, error);

    json_decref(reply);
    if (result != CONTROL_OK)
        return result;
    setsockopt(connection.fd, SOL_SOCKET, SO_RCVTIMEO, &for_ever, sizeof(for_ever));
    for (json_t *event; (event = json_loadf(stream, JSON_DISABLE_EOF_CHECK, NULL));) {
        bool more = take(context, event);

        json_decref(event);
        if (!more)
            return CONTROL_OK;
    }
    error_set(error, "the qolsrd in %s has stopped", run_dir);
    return CONTROL_FAILED;
}

enum control_result control_follow(const char *run_dir, bool (*take)(void *context, json_t *event),
                                   void *context, struct error *error)
{
    struct connection connection;
    enum control_result result = begin(&connection, run_dir, (const char *[]){"events"}, 1, error);

    if (result != CONTROL_OK)
        return result;

    FILE *stream = fdopen(connection.fd, "r");

    if (!stream) {
        close(connection.fd);
        return explain(ENOMEM, run_dir, error);
    }
    result = follow(stream, run_dir, take, context, error);
    fclose(stream);
    return result;
}
