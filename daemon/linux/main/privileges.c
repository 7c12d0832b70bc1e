#include "privileges.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/capability.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "daemon/linux/file.h"
#include "daemon/linux/names.h"
#include "daemon/linux/state.h"
#include "qolsr/control.h"

#define BIT(capability) (UINT32_C(1) << (capability))
#define ROUTING         (BIT(CAP_NET_ADMIN) | BIT(CAP_NET_RAW) | BIT(CAP_NET_BIND_SERVICE))

struct account {
    uid_t uid;
    gid_t gid;
    const char *name; /* NULL for a number that has none; lasts until the next look-up */
};

static bool find_account(const char *user, struct account *account, struct error *error)
{
    char *end;
    unsigned long long number = strtoull(user, &end, 10);
    bool numeric = !*end && number < UINT32_MAX;
    const struct passwd *entry = numeric ? getpwuid((uid_t)number) : getpwnam(user);

    *account = entry ? (struct account){entry->pw_uid, entry->pw_gid, entry->pw_name}
                     : (struct account){(uid_t)number, (gid_t)number, NULL};
    return entry || numeric || error_set(error, "user: there is no user \"%s\"", user);
}

bool privileges_check(const struct config *config, struct error *error)
{
    return !config->user[0] || find_account(config->user, &(struct account){0}, error);
}

/* Capabilities. All that we keep are among the first 32. */

static uint32_t permitted_capabilities(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};

    syscall(SYS_capget, &header, sets);
    return sets[0].permitted;
}

static bool set_capabilities(uint32_t effective, uint32_t permitted)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    uint32_t held = permitted_capabilities();
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {
        {.effective = effective & held, .permitted = permitted & held},
    };

    return syscall(SYS_capset, &header, sets) == 0;
}

/* That takes CAP_SETPCAP; without it, no_new_privs does the same job. */
static void narrow_bounding_set(uint32_t kept)
{
    for (unsigned long i = 0; prctl(PR_CAPBSET_READ, i, 0UL, 0UL, 0UL) >= 0; i++)
        if (i >= 32 || !(kept & BIT(i)))
            prctl(PR_CAPBSET_DROP, i, 0UL, 0UL, 0UL);
}

/* Files */

/* Not access(), which judges by the permitted capabilities. */
static bool is_denied(const char *path, int flags)
{
    int fd = path && path[0] ? open(path, flags | O_NONBLOCK | O_NOCTTY | O_CLOEXEC, 0600) : -2;

    if (fd >= 0)
        close(fd);
    return fd == -1 && errno == EACCES;
}

/* A file that the settings name, and that is now out of reach; or NULL. */
static const char *denied_file(const struct options *options, const struct config *config)
{
    const char *inputs[] = {options->file ? options->file : CONFIG_DEFAULT_FILE,
                            config->auth.key_file, config->names.dnsmasq_pid_file};

    for (size_t i = 0; i < ARRAY_SIZE(inputs); i++)
        if (is_denied(inputs[i], O_RDONLY))
            return inputs[i];
    for (size_t i = 0; i < config->iface_count; i++)
        if (is_denied(config->ifaces[i].probe.file, O_RDONLY))
            return config->ifaces[i].probe.file;
    if (is_denied(options->run_dir, O_TMPFILE | O_WRONLY))
        return options->run_dir;
    return is_denied(config->names.hosts_file, O_WRONLY) ? config->names.hosts_file : NULL;
}

static bool is_our_file(const char *name)
{
    static const char *const names[] = {
        ".", "..", CONTROL_LOCK_NAME, CONTROL_SOCKET_NAME, NAMES_FILE_NAME, STATE_FILE_NAME,
    };

    for (size_t i = 0; i < ARRAY_SIZE(names); i++)
        if (strcmp(name, names[i]) == 0)
            return true;
    return strncmp(name, FILE_TEMPORARY_PREFIX, strlen(FILE_TEMPORARY_PREFIX)) == 0;
}

/* A folder that holds other things too, as with `-r /tmp`, is not ours to give. */
static void hand_over(const char *run_dir, const struct account *account)
{
    DIR *folder = opendir(run_dir);
    const struct dirent *entry;
    bool ours = folder;

    while (ours && (entry = readdir(folder)))
        ours = is_our_file(entry->d_name);
    if (ours && fchown(dirfd(folder), account->uid, account->gid) == 0) {
        for (rewinddir(folder); (entry = readdir(folder));) {
            struct stat file;

            if (fstatat(dirfd(folder), entry->d_name, &file, AT_SYMLINK_NOFOLLOW) == 0 &&
                S_ISREG(file.st_mode) && file.st_nlink == 1 &&
                fchownat(dirfd(folder), entry->d_name, account->uid, account->gid,
                         AT_SYMLINK_NOFOLLOW) != 0)
                break;
        }
    }
    if (folder)
        closedir(folder);
}

static bool become(const char *user, const char *run_dir, struct error *error)
{
    struct account account;

    if (!find_account(user, &account, error))
        return false;
    if (account.uid == geteuid())
        return true;
    hand_over(run_dir, &account);
    if (prctl(PR_SET_KEEPCAPS, 1UL, 0UL, 0UL, 0UL) != 0 ||
        (account.name ? initgroups(account.name, account.gid) : setgroups(0, NULL)) != 0 ||
        setgid(account.gid) != 0 || setuid(account.uid) != 0)
        return error_set(error, "cannot become the user %s: %s", user, strerror(errno));
    return !is_denied(run_dir, O_TMPFILE | O_WRONLY) ||
           error_set(error,
                     "the user %s cannot write in %s; give qolsrd a folder of its own with -r",
                     user, run_dir);
}

bool privileges_drop(const struct options *options, const struct config *config,
                     const struct logger *log, struct error *error)
{
    uint32_t needed = ROUTING | (config->names.dnsmasq_pid_file[0] ? BIT(CAP_KILL) : 0);

    /* Root may have been given files in someone's home. Another user must never have this. */
    uint32_t reserve = config->user[0] ? 0 : BIT(CAP_DAC_OVERRIDE);

    narrow_bounding_set(needed | reserve);
    if (config->user[0] && !become(config->user, options->run_dir, error))
        return false;

    bool done = set_capabilities(needed, needed | reserve);
    const char *denied = denied_file(options, config);

    if (denied && reserve)
        needed |= reserve;
    else if (denied)
        log_printf(log, LEVEL_WARNING,
                   "from now on %s is out of reach, for the user %s lacks permission", denied,
                   config->user);
    return (done && set_capabilities(needed, needed) &&
            prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL) == 0) ||
           error_set(error, "cannot drop privileges: %s", strerror(errno));
}
