/* `qolsr keygen`: a key for authentication. */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "cli.h"
#include "qolsr/auth.h"

static const char help[] =
    "Usage: qolsr keygen [FILE]\n"
    "\n"
    "Makes a random key for authentication.key_file, and prints it, or writes it to a new FILE\n"
    "that only its owner can read. All nodes of a mesh need the same key.\n"
    "\n"
    "To change keys, add one with `qolsr keygen >> FILE`, copy the file to every node and reload.\n"
    "Then remove the old line everywhere, and reload again.\n";

static int write_key(const char *path, const char *key)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

    if (fd < 0 && errno == EEXIST)
        return cli_fail(EXIT_FAILED, "%s exists; to add a key to it: qolsr keygen >> %s", path,
                        path);
    if (fd < 0)
        return cli_fail(EXIT_FAILED, "cannot create %s: %s", path, strerror(errno));

    int cause = dprintf(fd, "%s\n", key) < 0 || fsync(fd) != 0 ? errno : 0;

    close(fd);
    if (cause == 0)
        return EXIT_OK;
    unlink(path);
    return cli_fail(EXIT_FAILED, "cannot write %s: %s", path, strerror(cause));
}

int command_keygen(const struct cli *cli, int argc, char **argv)
{
    const char *path = argc > 1 ? argv[1] : NULL;
    char key[AUTH_KEY_TEXT_SIZE];

    if (argc > 2 || (path && path[0] == '-'))
        return cli_usage(help, strcmp(argv[1], "--help") == 0 || strcmp(argv[1], "-h") == 0);
    if (!auth_generate_key(key))
        return cli_fail(EXIT_FAILED, "the system has no randomness to give");

    int status = path ? write_key(path, key) : EXIT_OK;

    if (status == EXIT_OK && cli->json) {
        json_t *document = json_pack("{s:s}", path ? "file" : "key", path ? path : key);

        cli_print_json(document);
        json_decref(document);
    } else if (!path) {
        puts(key);
    }
    explicit_bzero(key, sizeof(key));
    return status;
}
