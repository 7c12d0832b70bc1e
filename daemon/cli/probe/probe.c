/* `qolsr probe`: its options. */
#include "probe.h"

#include <getopt.h>
#include <strings.h>

#include "qolsr/number.h"

static const char usage[] =
    "Usage: qolsr probe -i IFACE [OPTION]...     a live meter; it needs no daemon\n"
    "       qolsr probe --pcap FILE [OPTION]...  a capture: pcap or pcapng, gzip too (-: stdin)\n"
    "\nShows how busy a channel is, and what bandwidth is left at the IP layer.\n"
    "\n      --interval SECONDS   between lines, or the step of the time series (default 1)\n"
    "      --json               live: one object a line\n"
    "\nLive:\n"
    "  -c, --count N            stop after N lines\n"
    "      --source NAME        auto (default), nl80211, radiotap, procfs, file or static\n"
    "      --monitor IFACE      capture here, instead of on a monitor interface of our own\n"
    "      --capacity KBPS      instead of the link's speed\n"
    "      --file PATH          for the source \"file\"\n"
    "      --window SECONDS     over which a share is measured (default: the interval)\n"
    "      --smoothing PERCENT  weight of the previous figure in the next (default 0)\n"
    "\nCaptures:\n"
    "      --rate MBPS          of the sender that the bandwidth is for (default: the rate\n"
    "                           that carried most data)\n"
    "      --phy NAME           b, a, g, n, ac, ax, be or ah (default: the first with that rate)\n"
    "      --packet IP_BYTES    its packets (default 1500)\n"
    "      --top N              how many stations to list (default 10)\n"
    "      --frames             each frame's duration too\n";

static const struct phy_choice {
    const char *name;
    enum phy phy;
    bool band_2ghz;
} phys[] = {
    {"b", PHY_DSSS, true},  {"a", PHY_OFDM, false}, {"g", PHY_OFDM, true},  {"n", PHY_HT, false},
    {"ac", PHY_VHT, false}, {"ax", PHY_HE, false},  {"be", PHY_EHT, false}, {"ah", PHY_S1G, false},
};

struct arguments {
    struct probe_options options;
    const struct phy_choice *phy;
    uint32_t rate_kbps;
    const char *live_option, *file_option; /* one of each kind that was given */
};

/* Reads optarg, and stores it times `scale`. With a scale of 1 it must be whole. */
static bool take_number(double least, double most, double scale, uint32_t *value,
                        struct error *error)
{
    double number;

    if (number_parse(optarg, least, most, &number)) {
        *value = (uint32_t)(number * scale + 0.5);
        if (scale > 1 || *value == number)
            return true;
    }
    return error_set(error, "a %snumber from %.10g to %.10g", scale > 1 ? "" : "whole ", least,
                     most);
}

static bool take_text(char *text, size_t size, struct error *error)
{
    return (*optarg && (size_t)snprintf(text, size, "%s", optarg) < size) ||
           error_set(error, "a name of 1 to %zu bytes", size - 1);
}

static bool take_phy(struct arguments *arguments, struct error *error)
{
    const char *name = strncmp(optarg, "802.11", 6) == 0 ? optarg + 6 : optarg;

    for (size_t i = 0; i < ARRAY_SIZE(phys); i++)
        if (strcasecmp(name, phys[i].name) == 0) {
            arguments->phy = &phys[i];
            return true;
        }
    return error_set(error, "b, a, g, n, ac or ax, or else be or ah");
}

static bool take_source(enum probe_source *source, struct error *error)
{
    for (*source = PROBE_AUTO; *source < PROBE_NONE; ++*source)
        if (strcasecmp(optarg, probe_source_name(*source)) == 0)
            return true;
    return error_set(error, "auto, nl80211, radiotap, procfs, file or static");
}

/* On failure `error` says what the option takes. */
static bool take_option(struct arguments *arguments, int key, struct error *error)
{
    struct probe_options *options = &arguments->options;
    struct probe_settings *settings = &options->settings;

    switch (key) {
    case 'i':
        options->iface = optarg;
        return true;
    case 'c':
        return take_number(1, 1e9, 1, &options->count, error);
    case 's':
        return take_source(&settings->source, error);
    case 'm':
        return take_text(settings->monitor, sizeof(settings->monitor), error);
    case 'k':
        return take_number(1, 1e9, 1, &settings->capacity_kbps, error);
    case 'f':
        return take_text(settings->file, sizeof(settings->file), error);
    case 'w':
        return take_number(0.001, 3600, 1000, &options->tuning.window_ms, error);
    case 'o':
        return take_number(0, 99, 1, &options->tuning.smoothing_percent, error);
    case 'P':
        options->pcap = optarg;
        return true;
    case 'R':
        return take_number(0.1, 25000, 1000, &arguments->rate_kbps, error);
    case 'Y':
        return take_phy(arguments, error);
    case 'B':
        return take_number(1, 11000, 1, &options->packet_bytes, error);
    case 'T':
        return take_number(0, 1024, 1, &options->top, error);
    case 'F':
        options->frames = true;
        return true;
    default:
        return take_number(0.001, 86400, 1000, &options->interval_ms, error);
    }
}

/* People round rates: 7.2 for 7.222, and 867 for 866.7. */
static bool find_rate(struct arguments *arguments, const struct phy_choice *phy)
{
    struct phy_rate *rate = &arguments->options.rate;

    *rate = phy_nearest(phy->phy, arguments->rate_kbps, phy->band_2ghz);
    return llabs((long long)phy_kbps(rate) - arguments->rate_kbps) <= arguments->rate_kbps / 100;
}

static int run_file(struct arguments *arguments)
{
    const struct phy_choice *phy = arguments->phy;
    double mbps = arguments->rate_kbps / 1000.0;
    bool found = !arguments->rate_kbps;

    if (phy && !arguments->rate_kbps)
        return cli_fail(EXIT_USAGE, "--phy needs --rate");
    if (phy && !find_rate(arguments, phy))
        return cli_fail(EXIT_USAGE, "802.11%s has no rate of %g Mbit/s; the nearest is %.5g",
                        phy->name, mbps, phy_kbps(&arguments->options.rate) / 1000.0);
    for (size_t i = 0; !phy && !found && i < ARRAY_SIZE(phys); i++)
        found = find_rate(arguments, &phys[i]);
    if (!phy && !found)
        return cli_fail(EXIT_USAGE, "no PHY has a rate of %g Mbit/s", mbps);
#ifdef QOLSR_SMALL
    return cli_fail(EXIT_USAGE, "this build leaves out captures");
#else
    return probe_file(&arguments->options);
#endif
}

int command_probe(const struct cli *cli, int argc, char **argv)
{
    /* Small letters are for the live meter, and capitals for captures. */
    static const struct option known[] = {
        {"interface", required_argument, NULL, 'i'},
        {"count", required_argument, NULL, 'c'},
        {"source", required_argument, NULL, 's'},
        {"monitor", required_argument, NULL, 'm'},
        {"capacity", required_argument, NULL, 'k'},
        {"file", required_argument, NULL, 'f'},
        {"window", required_argument, NULL, 'w'},
        {"smoothing", required_argument, NULL, 'o'},
        {"pcap", required_argument, NULL, 'P'},
        {"rate", required_argument, NULL, 'R'},
        {"phy", required_argument, NULL, 'Y'},
        {"packet", required_argument, NULL, 'B'},
        {"top", required_argument, NULL, 'T'},
        {"frames", no_argument, NULL, 'F'},
        {"interval", required_argument, NULL, '1'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    struct arguments arguments = {.options = {.json = cli->json,
                                              .packet_bytes = LARGE_FRAME_BYTES,
                                              .top = 10,
                                              .tuning = PROBE_TUNING_DEFAULTS}};
    struct error error;

    arguments.options.tuning.window_ms = arguments.options.tuning.smoothing_percent = 0;
    for (int key; (key = getopt_long(argc, argv, "i:c:h", known, NULL)) != -1;) {
        const struct option *option = known;

        while (option->name && option->val != key)
            option++;
        if (!option->name)
            return cli_fail(EXIT_USAGE, "`qolsr probe --help` lists the options");
        if (key == 'h') {
            fputs(usage, stdout);
            return EXIT_OK;
        }
        if (!take_option(&arguments, key, &error))
            return cli_fail(EXIT_USAGE, "--%s takes %s, not \"%s\"", option->name, error.text,
                            optarg);
        if (key >= 'a')
            arguments.live_option = option->name;
        else if (key >= 'A')
            arguments.file_option = option->name;
    }
    if (optind < argc || (!arguments.options.pcap && !arguments.options.iface))
        return cli_fail(EXIT_USAGE, "probe takes either -i IFACE or --pcap FILE, and options");
    if (arguments.live_option && arguments.file_option)
        return cli_fail(EXIT_USAGE, "--%s is for a live interface, and --%s for a capture",
                        arguments.live_option, arguments.file_option);
    return arguments.options.pcap ? run_file(&arguments) : probe_live(&arguments.options);
}
