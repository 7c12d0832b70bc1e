#include "run_dir.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "protocol.h"

#define BACKLOG 128

/* Whatever the umask, every user must be able to reach the socket. */
static bool make_folder(const char *path)
{
    struct stat existing;

    if (stat(path, &existing) == 0)
        return true;
    return mkdir(path, 0755) == 0 ? chmod(path, 0755) == 0 : errno == EEXIST;
}

static bool make_folders(const char *path)
{
    char parent[PATH_MAX];

    for (size_t length = 1; length < strnlen(path, sizeof(parent)); length++) {
        snprintf(parent, length + 1, "%s", path);
        if (path[length] == '/' && !make_folder(parent))
            return false;
    }
    return make_folder(path);
}

static bool open_folder(struct run_dir *dir, const char *path, struct error *error)
{
    if (make_folders(path))
        dir->folder_fd = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    return dir->folder_fd >= 0 ||
           error_set(error, "cannot use the folder %s: %s", path, strerror(errno));
}

/*
 * The kernel drops the lock with its process, however that ends. The file is private, since
 * whoever can open it can hold it, and it stays, since removing it would let two daemons race.
 */
static bool take_lock(struct run_dir *dir, const char *path, struct error *error)
{
    dir->lock_fd =
        openat(dir->folder_fd, CONTROL_LOCK_NAME, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (dir->lock_fd >= 0 && flock(dir->lock_fd, LOCK_EX | LOCK_NB) == 0)
        return true;
    if (errno == EWOULDBLOCK)
        return error_set(error,
                         "another qolsrd is already running in %s; stop it, or give this one "
                         "another folder with -r",
                         path);
    return error_set(error, "cannot lock %s/" CONTROL_LOCK_NAME ": %s", path, strerror(errno));
}

static bool start_listening(struct run_dir *dir, const char *path, struct error *error)
{
    struct sockaddr_un address = control_address(path, dir->folder_fd);

    unlinkat(dir->folder_fd, CONTROL_SOCKET_NAME, 0);
    dir->socket_fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (dir->socket_fd < 0 || bind(dir->socket_fd, (struct sockaddr *)&address, sizeof(address)) ||
        fchmodat(dir->folder_fd, CONTROL_SOCKET_NAME, 0666, 0) || listen(dir->socket_fd, BACKLOG))
        return error_set(error, "cannot listen on %s/" CONTROL_SOCKET_NAME ": %s", path,
                         strerror(errno));
    return true;
}

bool run_dir_claim(struct run_dir *dir, const char *path, struct error *error)
{
    *dir = (struct run_dir){-1, -1, -1};
    if (open_folder(dir, path, error) && take_lock(dir, path, error) &&
        start_listening(dir, path, error))
        return true;
    run_dir_release(dir);
    return false;
}

void run_dir_release(struct run_dir *dir)
{
    if (dir->socket_fd >= 0) {
        unlinkat(dir->folder_fd, CONTROL_SOCKET_NAME, 0);
        close(dir->socket_fd);
    }
    if (dir->lock_fd >= 0)
        close(dir->lock_fd);
    if (dir->folder_fd >= 0)
        close(dir->folder_fd);
}
