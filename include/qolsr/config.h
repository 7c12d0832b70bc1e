/* The daemon's configuration. One table of settings drives parsing, checking and `set`. */
#ifndef QOLSR_CONFIG_H
#define QOLSR_CONFIG_H

#include <jansson.h>

#include "qolsr/olsr.h"
#include "qolsr/olsr_iface.h"
#include "qolsr/prober.h"

/* The build sets these for each file that uses the two defaults below. */
#ifndef SYSCONFDIR
#define SYSCONFDIR  "/etc"
#define RUNSTATEDIR "/run"
#endif

#define CONFIG_DEFAULT_FILE    SYSCONFDIR "/qolsr/qolsrd.conf"
#define CONFIG_DEFAULT_RUN_DIR RUNSTATEDIR "/qolsr"
#define CONFIG_MAX_TARGETS     8
#define CONFIG_ACCOUNT_SIZE    33
#define CONFIG_MAX_IFACES      256 /* names and patterns */
#define CONFIG_MAX_PORT_RANGES 64

/* The kernel tables of pinned flows. No setting may name one. */
#define CONFIG_FIRST_PIN_TABLE 698000U
#define CONFIG_PIN_TABLES      128U

enum ip_version {
    IP_VERSION_4,
    IP_VERSION_6,
    IP_VERSION_BOTH,
};

struct config_iface {
    char name[IFACE_NAME_SIZE]; /* or a shell pattern: see config_match_iface() */
    struct probe_settings probe;
    struct olsr_iface_settings olsr;
    struct prefix addresses[2]; /* the mesh's address lies within these; at most one a family */
    size_t address_count;
    struct addr broadcast; /* where IPv4 packets go; FAMILY_NONE: as the address says */
};

struct port_range {
    uint16_t first, last;
};

/* routing.*, as far as the kernel is concerned. */
struct config_kernel {
    uint64_t realtime_dscp; /* bit n stands for code point n */
    uint32_t table;         /* of real-time routes */
    uint32_t mark;          /* the packet-mark bits that we own; also their mask */
    uint32_t rule_priority;
    uint32_t metric;   /* of our routes */
    uint32_t protocol; /* tells our routes and rules from others' */

    uint32_t best_effort_table; /* of best-effort routes; RT_TABLE_MAIN by default */
    uint32_t default_table;     /* of default routes through the mesh; 0: best_effort_table */

    /* A packet is also real-time if it is UDP with either port here, or has either address here. */
    struct port_range realtime_ports[CONFIG_MAX_PORT_RANGES];
    size_t realtime_port_count;
    struct prefix realtime_addresses[OLSR_MAX_FILTERS];
    size_t realtime_address_count;

    uint32_t gateway_mark; /* three packet-mark bits; none if it is 0 or overlaps `mark` */
};

struct config_names {
    char domain[NAME_SIZE];           /* "mesh"; may be empty */
    char hosts_file[PATH_SIZE];       /* gets a marked block; empty: none */
    char dnsmasq_pid_file[PATH_SIZE]; /* whom to signal on a change; empty: nobody */
};

struct config_uplink {
    bool check;             /* withdraw without a default route that has carrier */
    uint32_t capacity_kbps; /* 0: the speed of the default route's interface */
    struct addr targets[CONFIG_MAX_TARGETS];
    size_t target_count;
    uint32_t probe_interval_ms;
    struct prefix networks[OLSR_MAX_FILTERS]; /* of `announce`: only while a target answers */
    size_t network_count;
};

struct config_shaping {
    bool enabled;
    bool replace_qdisc; /* even one that the user put there */
    uint32_t target_delay_ms;
    bool ecn;
};

struct config_auth {
    char key_file[PATH_SIZE]; /* empty: no authentication */
    bool accept_unsigned;
};

/*
 * Holds no memory of its own: assignment copies it. Most of it is room for interfaces, which takes
 * no real memory until it is written to, so a daemon keeps it off the stack and uses config_copy().
 */
struct config {
    struct olsr_settings olsr; /* pass the engine config_olsr(), not this */
    enum ip_version ip_version;
    struct prefix announce[OLSR_MAX_ANNOUNCED];
    size_t announce_count;
    struct prefix accept[OLSR_MAX_FILTERS], deny[OLSR_MAX_FILTERS];
    size_t accept_count, deny_count;
    struct probe_tuning tuning;
    struct config_kernel kernel;
    struct config_names names;
    struct config_uplink uplink;
    struct config_shaping shaping;
    struct config_auth auth;
    char user[CONFIG_ACCOUNT_SIZE];          /* a name or number; empty: stay who we are */
    char control_group[CONFIG_ACCOUNT_SIZE]; /* likewise; empty: none */
    size_t iface_count;
    struct config_iface ifaces[CONFIG_MAX_IFACES]; /* last; those past the count are undefined */
};

/* The defaults. The hostname is empty, which the daemon takes to mean the system's. */
void config_defaults(struct config *config);

/* Assignment that leaves the unused room untouched. */
void config_copy(struct config *to, const struct config *from);

/* A copy, or the defaults if `from` is NULL, for the caller to free(). NULL when memory is short.
 */
struct config *config_clone(const struct config *from);

/* Applies a file. On failure the error names file, line and key, and `config` is unchanged. */
bool config_load(struct config *config, const char *path, struct error *error);

/*
 * Sets a dotted key, such as "thresholds.max_etx" or "interfaces.wlan0.probe"; all or nothing.
 * The interface must be there already. Commas or spaces separate the items of a list.
 */
bool config_set(struct config *config, const char *key, const char *value, struct error *error);

/* The same for "KEY=VALUE". */
bool config_assign(struct config *config, const char *assignment, struct error *error);

/* Whether a key names a file or an account, or sets authentication: not for `control_group`. */
bool config_is_sensitive(const char *key);

/* Whether a key reaches the engine through config_olsr(), or is ip_version. */
bool config_reaches_engine(const char *key);

/* Adds an interface with default settings, unless it is there. */
bool config_add_iface(struct config *config, const char *name, struct error *error);

/* Whether an interface's name is a shell pattern, such as "wg*". */
bool config_iface_is_pattern(const struct config_iface *iface);

/* A device's settings: those under its own name, or else under the first pattern that fits. */
const struct config_iface *config_match_iface(const struct config *config, const char *device);

/* Whether the interface's `address` lets the mesh use this one. */
bool config_iface_allows(const struct config_iface *iface, const struct addr *addr);

bool config_announces(const struct config *config, const struct prefix *prefix);

/* Checks the settings against each other. Having no interface is for the caller to judge. */
bool config_check(const struct config *config, struct error *error);

/* Logs a warning for each setting that is valid but, given the others, has no effect. */
void config_warn(const struct config *config, const struct logger *log);

/* A new object of dotted keys and their values: all (NULL), those of a group, or one. */
json_t *config_get(const struct config *config, const char *key, struct error *error);

/* A new array of {key, default, allowed, help}, one for each setting. */
json_t *config_describe(void);

/* Writes a file that loads as this configuration, leaving out what is at its default. */
bool config_print(const struct config *config, FILE *out);

/* The engine's settings. They point into `config`. */
struct olsr_settings config_olsr(const struct config *config);

#endif
