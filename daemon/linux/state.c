/* Lines of "KEY VALUE" after a header. A reader skips keys that it does not know. */
#include "state.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "file.h"
#include "qolsr/text.h"

#define HEADER          "qolsr-kernel-state 1\n"
#define STATE_MAX_BYTES (1 << 20)

static void identify_kernel(char *text, size_t size)
{
    struct stat namespace = {0};

    file_read_line("/proc/sys/kernel/random/boot_id", text, size);
    stat("/proc/self/ns/net", &namespace);
    text_append(text, size, "/%llu", (unsigned long long)namespace.st_ino);
}

/* The text after a key, or NULL if the line has another. */
static char *value_of(char *line, const char *key)
{
    size_t length = strlen(key);

    return strncmp(line, key, length) == 0 && line[length] == ' ' ? line + length + 1 : NULL;
}

static void take_sysctl(struct state *state, char *text)
{
    const char *name = strsep(&text, " ");
    struct saved_sysctl saved = {0};

    if (!text || strncmp(name, "ipv", 3) != 0 || strstr(name, "/../") ||
        strlen(name) >= sizeof(saved.name))
        return;
    memcpy(saved.name, name, strlen(name));
    saved.value = (int)strtol(text, &text, 10);
    saved.written = *text ? (int)strtol(text, NULL, 10) : -1;
    (void)ARRAY_PUSH(state->sysctls, saved);
}

static void parse(struct state *state, char *text)
{
    bool same_kernel = false;

    for (char *line, *value; (line = strsep(&text, "\n"));) {
        if ((value = value_of(line, "kernel")))
            same_kernel = strcmp(value, state->kernel) == 0;
        else if ((value = value_of(line, "hosts_file")))
            snprintf(state->hosts_file, sizeof(state->hosts_file), "%s", value);
        else if (same_kernel && (value = value_of(line, "protocol")))
            state->protocol = (uint32_t)strtoul(value, NULL, 10);
        else if (same_kernel && (value = value_of(line, "table")))
            state->table = (uint32_t)strtoul(value, NULL, 10);
        else if (same_kernel && (value = value_of(line, "best_effort_table")))
            state->best_effort_table = (uint32_t)strtoul(value, NULL, 10);
        else if (same_kernel && (value = value_of(line, "default_table")))
            state->default_table = (uint32_t)strtoul(value, NULL, 10);
        else if (same_kernel && (value = value_of(line, "newest_iface")))
            state->newest_iface = (uint32_t)strtoul(value, NULL, 10);
        else if (same_kernel && (value = value_of(line, "sysctl")))
            take_sysctl(state, value);
    }
}

void state_load(struct state *state, const char *run_dir)
{
    struct buffer contents;

    *state = (struct state){0};
    snprintf(state->path, sizeof(state->path), "%s/" STATE_FILE_NAME, run_dir);
    identify_kernel(state->kernel, sizeof(state->kernel));
    if (file_read(state->path, STATE_MAX_BYTES, &contents) == 0 &&
        strncmp(contents.data, HEADER, strlen(HEADER)) == 0)
        parse(state, contents.data);
    free(contents.data);
}

void state_save(const struct state *state, const struct logger *log)
{
    struct buffer contents = {0};
    FILE *out = open_memstream(&contents.data, &contents.size);
    int result = ENOMEM;

    if (out) {
        fprintf(out, HEADER "kernel %s\nprotocol %u\ntable %u\nhosts_file %s\n", state->kernel,
                state->protocol, state->table, state->hosts_file);
        fprintf(out, "best_effort_table %u\ndefault_table %u\nnewest_iface %u\n",
                state->best_effort_table, state->default_table, state->newest_iface);
        FOR_EACH (saved, state->sysctls)
            fprintf(out, "sysctl %s %d %d\n", saved->name, saved->value, saved->written);
        if (buffer_close(out))
            result = file_replace(state->path, &contents, NULL);
    }
    free(contents.data);
    if (result != 0)
        log_printf(log, LEVEL_WARNING,
                   "cannot write %s (%s): if qolsrd is killed, the original sysctls are forgotten",
                   state->path, strerror(result));
}

void state_close(struct state *state)
{
    unlink(state->path);
    ARRAY_FREE(state->sysctls);
}
