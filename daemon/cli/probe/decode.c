/* `qolsr decode`: the OLSR traffic in a capture, one packet at a time. */
#include <getopt.h>
#include <inttypes.h>
#include <pcap/pcap.h>
#include <sys/stat.h>

#include "daemon/cli/cli.h"
#include "describe.h"
#include "qolsr/config.h"

#define LINE_WIDTH 100

static const char usage[] =
    "Usage: qolsr [--json] decode [--wire DIALECT] FILE\n\n"
    "Prints the OLSR packets in a pcap or pcapng file, in any dialect, and says what is wrong\n"
    "with a malformed one. FILE may be - for standard input:\n\n"
    "  tcpdump -i wlan0 -U -w - udp port 698 | qolsr decode -\n\n"
    "  --wire DIALECT  olsrd or olsrd-ffeth, for a TC that could be either\n"
    "                  (default: that of the latest HELLO)\n";

struct decoder {
    const struct cli *cli;
    struct describer describer;
    bool live; /* the input is a stream */
    struct timeval first;
    uint64_t frames, packets;
};

static int unit_start(const char *key, const char *suffix)
{
    size_t length = strlen(key), suffix_length = strlen(suffix);

    return length > suffix_length && strcmp(key + length - suffix_length, suffix) == 0
               ? (int)(length - suffix_length)
               : 0;
}

/* "ttl 1", "validity 6 s", "mpr"; empty for what is false, unknown or a list. */
static void format_field(char *text, size_t size, const char *key, const json_t *value)
{
    double number = json_number_value(value);

    *text = '\0';
    if (json_is_true(value))
        snprintf(text, size, "%s", key);
    else if (json_is_string(value))
        snprintf(text, size, "%s %s", key, json_string_value(value));
    else if (json_is_number(value) && unit_start(key, "_kbps"))
        snprintf(text, size, "%.*s %s", unit_start(key, "_kbps"), key,
                 number > 0 ? cli_bandwidth(number).text : "0");
    else if (json_is_number(value) && unit_start(key, "_s"))
        snprintf(text, size, "%.*s %.12g s", unit_start(key, "_s"), key, number);
    else if (json_is_number(value) && unit_start(key, "_ms"))
        snprintf(text, size, "%.*s %.12g ms", unit_start(key, "_ms"), key, number);
    else if (json_is_number(value))
        snprintf(text, size, "%s %.12g", key, number);
}

/* Prints an object's fields, and then the objects in its lists, further in. */
static void print_object(json_t *object, int indent)
{
    const char *key, *problem = json_string_value(json_object_get(object, "problem"));
    int column = printf("%*s", indent, "");
    json_t *value, *item;
    size_t i;

    json_object_foreach (object, key, value) {
        bool is_title = !strcmp(key, "kind") || !strcmp(key, "address") || !strcmp(key, "prefix");
        char text[256];

        format_field(text, sizeof(text), key, value);
        if (!*text || strcmp(key, "problem") == 0)
            continue;

        bool wraps = column > indent && column + 2 + (int)strlen(text) > LINE_WIDTH;

        if (wraps)
            column = printf("\n%*s", indent + 6, "") - 1;
        column += printf("%s%s", column > indent && !wraps ? "  " : "",
                         is_title ? json_string_value(value) : text);
    }
    putchar('\n');
    json_object_foreach (object, key, value)
        json_array_foreach (value, i, item)
            print_object(item, indent + 2);
    if (problem)
        printf("%*s  MALFORMED: %s\n", indent, "", problem);
}

static void print_packet(struct decoder *decoder, const struct timeval *time,
                         const struct datagram *datagram)
{
    double seconds = (double)time->tv_sec - (double)decoder->first.tv_sec;
    double microseconds = (double)time->tv_usec - (double)decoder->first.tv_usec;
    json_t *packet = json_pack("{sI sf}", "frame", (json_int_t)decoder->frames, "time_s",
                               (seconds * 1e6 + microseconds) / 1e6);

    describe_packet(&decoder->describer, datagram, packet);
    if (decoder->cli->json) {
        fputs(decoder->packets ? ",\n" : "\n", stdout);
        json_dumpf(packet, stdout, JSON_REAL_PRECISION(15));
    } else {
        print_object(packet, 0);
    }
    if (decoder->live)
        fflush(stdout);
    json_decref(packet);
    decoder->packets++;
}

static void print_summary(const struct decoder *decoder)
{
    printf(decoder->cli->json ? "\n], \"summary\": {\"frames\": %" PRIu64 ", \"packets\": %" PRIu64
                                ", \"messages\": %" PRIu64 ", \"malformed\": %" PRIu64 "}}\n"
                              : "%" PRIu64 " frames, %" PRIu64 " OLSR packets, %" PRIu64
                                " messages, %" PRIu64 " malformed\n",
           decoder->frames, decoder->packets, decoder->describer.messages,
           decoder->describer.malformed);
}

static int decode_all(struct decoder *decoder, pcap_t *pcap, const char *path)
{
    int link_type = pcap_datalink(pcap), result = 0;
    struct pcap_pkthdr *header;
    const uint8_t *frame;
    struct stat input;

    if (!datagram_link_is_known(link_type))
        return cli_fail(EXIT_USAGE,
                        "%s: cannot read frames of link type %d; capture with "
                        "`tcpdump -i INTERFACE -w FILE udp port 698`",
                        path, link_type);
    decoder->live = fstat(fileno(pcap_file(pcap)), &input) == 0 && !S_ISREG(input.st_mode);
    if (decoder->cli->json)
        fputs("{\"packets\": [", stdout);
    while (!ferror(stdout) && (result = pcap_next_ex(pcap, &header, &frame)) == 1) {
        struct datagram datagram;

        if (!decoder->frames++)
            decoder->first = header->ts;
        if (datagram_find(link_type, frame, header->caplen, &datagram))
            print_packet(decoder, &header->ts, &datagram);
    }
    print_summary(decoder);
    if (result == PCAP_ERROR)
        return cli_fail(EXIT_FAILED, "%s: after frame %" PRIu64 ": %s", path, decoder->frames,
                        pcap_geterr(pcap));
    return decoder->describer.incomplete ? cli_fail(EXIT_FAILED, "out of memory") : EXIT_OK;
}

static int decode_file(struct decoder *decoder, const char *path)
{
    char why[PCAP_ERRBUF_SIZE];
    pcap_t *pcap = pcap_open_offline(path, why);

    if (!pcap && strstr(why, path) == why)
        return cli_fail(EXIT_USAGE, "%s", why);
    if (!pcap)
        return cli_fail(EXIT_USAGE, "%s: not a pcap or pcapng file (%s)", path, why);

    int status = decode_all(decoder, pcap, path);

    wire_message_free(&decoder->describer.message);
    pcap_close(pcap);
    return status;
}

int command_decode(const struct cli *cli, int argc, char **argv)
{
    static const struct option options[] = {
        {"wire", required_argument, NULL, 'w'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    struct decoder decoder = {.cli = cli};
    struct config config;
    struct error error;
    int option;

    config_defaults(&config);
    while ((option = getopt_long(argc, argv, "h", options, NULL)) == 'w') {
        if (!config_set(&config, "wire", optarg, &error))
            return cli_fail(EXIT_USAGE, "--%s", error.text);
        decoder.describer = (struct describer){.expected = config.olsr.dialect, .fixed = true};
    }
    if (option == 'h') {
        fputs(usage, stdout);
        return EXIT_OK;
    }
    if (option != -1 || optind != argc - 1)
        return cli_fail(EXIT_USAGE, "usage: qolsr decode [--wire DIALECT] FILE");
    return decode_file(&decoder, argv[optind]);
}
