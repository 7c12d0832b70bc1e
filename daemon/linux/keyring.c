#include "keyring.h"

#include <errno.h>
#include <unistd.h>

#include "qolsr/text.h"

#define KEY "authentication.key_file: "

static bool is_unchanged(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino && a->st_size == b->st_size &&
           a->st_ctim.tv_sec == b->st_ctim.tv_sec && a->st_ctim.tv_nsec == b->st_ctim.tv_nsec;
}

static bool read_keys(const char *path, struct auth_keys *keys, struct error *error)
{
    struct error cause;
    char *text = text_read_file(path, KEY_FILE_MAX_BYTES, &cause);

    if (!text)
        return error_set(error, KEY "%.480s", cause.text);

    bool done = auth_parse_keys(text, keys, &cause);

    explicit_bzero(text, strlen(text));
    free(text);
    return done || error_set(error, KEY "%s: %.200s", path, cause.text);
}

bool keyring_load(struct keyring *keyring, const char *path, const struct logger *log,
                  struct error *error)
{
    struct stat file;

    if (!path[0]) {
        keyring_wipe(keyring);
        return true;
    }
    if (stat(path, &file) != 0)
        return error_set(error, KEY "%s: %s", path, strerror(errno));

    /* A pipe would hold up the routing. */
    if (!S_ISREG(file.st_mode))
        return error_set(error, KEY "%s is not a regular file", path);

    /* A file that only root can read must not keep another user from reloading the rest. */
    if (keyring->keys.count && access(path, R_OK) != 0 && is_unchanged(&file, &keyring->file))
        return true;
    if (!read_keys(path, &keyring->keys, error))
        return false;
    keyring->file = file;
    if (file.st_mode & (S_IROTH | S_IWOTH))
        log_printf(log, LEVEL_WARNING, KEY "every user can %s %s; chmod 600 it",
                   file.st_mode & S_IROTH ? "read" : "write", path);
    return true;
}

void keyring_wipe(struct keyring *keyring)
{
    explicit_bzero(keyring, sizeof(*keyring));
}

void keyring_count(struct keyring *keyring, enum auth_verdict verdict, const struct addr *source,
                   const struct logger *log, time_ms now)
{
    struct stranger *stranger = verdict == AUTH_WRONG_KEY ? &keyring->wrong_key : &keyring->no_key;
    struct error warning;

    keyring->counts[verdict]++;
    if (verdict != AUTH_WRONG_KEY && verdict != AUTH_UNSIGNED)
        return;
    stranger->addr = *source;
    stranger->report_until = now + STRANGER_MEMORY_MS;

    /* Made-up sources would get past the log's own limit on equal lines. */
    if (now >= stranger->log_from && keyring_warning(keyring, verdict, now, &warning)) {
        log_printf(log, LEVEL_WARNING, "%s", warning.text);
        stranger->log_from = stranger->report_until;
    }
}

bool keyring_warning(const struct keyring *keyring, enum auth_verdict verdict, time_ms now,
                     struct error *warning)
{
    if (verdict == AUTH_WRONG_KEY && now < keyring->wrong_key.report_until)
        error_set(warning, "key mismatch: %s signs its packets with no key that we have",
                  addr_text(&keyring->wrong_key.addr).text);
    else if (verdict == AUTH_UNSIGNED && now < keyring->no_key.report_until)
        error_set(warning, "%s sends unsigned packets", addr_text(&keyring->no_key.addr).text);
    else
        return false;
    return true;
}
