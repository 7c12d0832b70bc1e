#include "file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

bool buffer_close(FILE *stream)
{
    bool whole = !ferror(stream);

    return fclose(stream) == 0 && whole;
}

int file_read(const char *path, size_t max_bytes, struct buffer *contents)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    ARRAY(char) bytes = {0};
    int result = 0;

    *contents = (struct buffer){0};
    if (fd < 0)
        return errno;
    for (ssize_t got = 1; got > 0 && result == 0;) {
        if (!ARRAY_RESERVE(bytes, bytes.count + 512) || !bytes.items)
            result = ENOMEM;
        else if ((got = read(fd, bytes.items + bytes.count, bytes.capacity - bytes.count - 1)) < 0)
            result = errno;
        else if ((bytes.count += (size_t)got) > max_bytes)
            result = EFBIG;
        else
            bytes.items[bytes.count] = '\0';
    }
    close(fd);
    if (result == 0)
        *contents = (struct buffer){bytes.items, bytes.count};
    else
        free(bytes.items);
    return result;
}

bool file_read_line(const char *path, char *line, size_t size)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);

    if (fd < 0)
        return false;

    ssize_t got = read(fd, line, size - 1);

    close(fd);
    line[MAX(got, 0)] = '\0';
    line[strcspn(line, "\r\n")] = '\0';
    return got > 0;
}

static int write_at(int fd, const char *data, size_t size, size_t offset)
{
    for (size_t done = 0; done < size;) {
        ssize_t put = pwrite(fd, data + done, size - done, (off_t)(offset + done));

        if (put < 0)
            return errno;
        done += (size_t)put;
    }
    return 0;
}

static int check_basis(const char *path, const struct buffer *basis)
{
    struct buffer current;

    if (!basis)
        return 0;

    int result = file_read(path, basis->size, &current);

    if (result == ENOENT)
        result = basis->size ? EAGAIN : 0;
    else if (result == EFBIG || (current.data && (current.size != basis->size ||
                                                  (current.size && memcmp(current.data, basis->data,
                                                                          current.size) != 0))))
        result = EAGAIN;
    free(current.data);
    return result;
}

/* `old` is NULL for a new file. */
static int replace_by_rename(const char *path, const struct stat *old,
                             const struct buffer *contents, const struct buffer *basis)
{
    const char *slash = strrchr(path, '/');
    int folder_length = slash ? (int)(slash - path) + 1 : 0;
    char temporary[PATH_MAX + 16];

    snprintf(temporary, sizeof(temporary), "%.*s" FILE_TEMPORARY_PREFIX "XXXXXX", folder_length,
             path);

    int fd = mkostemp(temporary, O_CLOEXEC);

    if (fd < 0)
        return errno;

    int result = write_at(fd, contents->data, contents->size, 0);

    if (result == 0 && ((old && fchown(fd, old->st_uid, old->st_gid)) ||
                        fchmod(fd, old ? old->st_mode & 07777 : 0644) || (basis && fsync(fd))))
        result = errno;
    if (result == 0)
        result = check_basis(path, basis);
    if (result == 0 && rename(temporary, path))
        result = errno;
    close(fd);
    if (result != 0)
        unlink(temporary);
    return result;
}

/* Claims the space first, with empty lines, which mean nothing to a reader in between. */
static int grow(int fd, size_t from, size_t to)
{
    char blank[512];
    int result = 0;

    memset(blank, '\n', sizeof(blank));
    for (size_t at = from; at < to && result == 0; at += sizeof(blank))
        result = write_at(fd, blank, MIN(sizeof(blank), to - at), at);
    if (result != 0 && ftruncate(fd, (off_t)from))
        result = errno;
    return result;
}

static int replace_in_place(const char *path, const struct stat *old, const struct buffer *contents)
{
    int fd = open(path, O_WRONLY | O_CLOEXEC);

    if (fd < 0)
        return errno;

    int result = grow(fd, (size_t)old->st_size, contents->size);

    if (result == 0)
        result = write_at(fd, contents->data, contents->size, 0);
    if (result == 0 && ftruncate(fd, (off_t)contents->size))
        result = errno;
    close(fd);
    return result;
}

/* Where this cannot tell, the rename fails instead. */
static bool is_mount_point(const char *path)
{
#ifdef STATX_ATTR_MOUNT_ROOT
    struct statx status;

    return statx(AT_FDCWD, path, 0, 0, &status) == 0 &&
           status.stx_attributes & STATX_ATTR_MOUNT_ROOT;
#else
    (void)path;
    return false;
#endif
}

int file_replace(const char *path, const struct buffer *contents, const struct buffer *basis)
{
    char target[PATH_MAX];
    struct stat old;

    if (!realpath(path, target))
        return errno == ENOENT ? replace_by_rename(path, NULL, contents, basis) : errno;
    if (stat(target, &old))
        return errno;
    if (!S_ISREG(old.st_mode))
        return EINVAL;
    if (old.st_nlink == 1 && !is_mount_point(target) &&
        replace_by_rename(target, &old, contents, basis) == 0)
        return 0;

    int result = check_basis(target, basis);

    return result ? result : replace_in_place(target, &old, contents);
}
