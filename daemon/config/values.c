/* The types of settings: text in, JSON out. */
#include <ctype.h>
#include <math.h>
#include <strings.h>

#include "qolsr/text.h"
#include "setting.h"

#define SEPARATORS " \t\n,"

static bool parse_flag(const struct setting *setting, const char *text, void *place,
                       struct error *why)
{
    static const char *const words[] = {"false", "true", "no", "yes",      "off",
                                        "on",    "0",    "1",  "disabled", "enabled"};

    (void)setting, (void)why;
    for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
        if (strcasecmp(text, words[i]) == 0) {
            *(bool *)place = i % 2;
            return true;
        }
    }
    return false;
}

static json_t *show_flag(const struct setting *setting, const void *place)
{
    (void)setting;
    return json_boolean(*(const bool *)place);
}

const struct value_type value_flag = {
    .parse = parse_flag, .show = show_flag, .allowed = "true or false", .bare = true};

bool setting_read_number(const char *text, double *number)
{
    char *end;

    *number = strtod(text, &end);
    return end != text && isfinite(*number) && !end[strspn(end, "L")];
}

static bool parse_number(const struct setting *setting, const char *text, void *place,
                         struct error *why)
{
    double number;

    (void)why;
    if (!setting_read_number(text, &number) ||
        ((number < setting->min || number > setting->max) && !(number == 0 && setting->zero)) ||
        (setting->scale == 1 && number != (uint32_t)number))
        return false;
    *(uint32_t *)place = (uint32_t)(number * setting->scale + 0.5); // NOLINT: lround() needs libm
    return true;
}

static json_t *show_number(const struct setting *setting, const void *place)
{
    uint32_t stored = *(const uint32_t *)place;

    return stored % setting->scale ? json_real((double)stored / setting->scale)
                                   : json_integer(stored / setting->scale);
}

const struct value_type value_number = {.parse = parse_number, .show = show_number, .bare = true};

_Static_assert(sizeof(enum metric) == sizeof(unsigned), "choices are stored as unsigned");

static bool parse_choice(const struct setting *setting, const char *text, void *place,
                         struct error *why)
{
    (void)why;
    for (unsigned i = 0; setting->choices[i]; i++) {
        if (strcasecmp(text, setting->choices[i]) == 0) {
            memcpy(place, &i, sizeof(i));
            return true;
        }
    }
    return false;
}

static json_t *show_choice(const struct setting *setting, const void *place)
{
    unsigned index;

    memcpy(&index, place, sizeof(index));
    return json_string(setting->choices[index]);
}

const struct value_type value_choice = {.parse = parse_choice, .show = show_choice};

static json_t *show_text(const struct setting *setting, const void *place)
{
    (void)setting;
    return json_string(place);
}

/* Zeroes the rest of the field, so that equal settings are equal as memory. */
static bool store_text(const struct setting *setting, const char *text, void *place)
{
    if (strlen(text) >= setting->size || !text_is_printable(text))
        return false;
    memset(place, 0, setting->size);
    memcpy(place, text, strlen(text) + 1);
    return true;
}

static bool parse_hostname(const struct setting *setting, const char *text, void *place,
                           struct error *why)
{
    char name[NAME_SIZE];

    (void)why;
    name_normalise(text, name);
    return (name[0] || !text[0]) && store_text(setting, name, place);
}

const struct value_type value_hostname = {.parse = parse_hostname,
                                          .show = show_text,
                                          .allowed = "a name with a letter from a to z or a digit"};

static bool is_domain(const char *text)
{
    for (size_t length;; text += length + 1) {
        length = strspn(text, "abcdefghijklmnopqrstuvwxyz0123456789-");
        if (!length || text[0] == '-' || text[length - 1] == '-')
            return false;
        if (text[length] != '.')
            return name_is_valid(text, strlen(text)) || strcmp(text, "localdomain") == 0;
    }
}

static bool parse_domain(const struct setting *setting, const char *text, void *place,
                         struct error *why)
{
    char domain[PATH_SIZE];
    size_t length = 0;

    for (text += text[0] == '.'; *text && length < sizeof(domain) - 1; text++)
        domain[length++] = (char)tolower((unsigned char)*text);
    length -= length && domain[length - 1] == '.';
    domain[length] = '\0';

    if (length >= setting->size || (length && !is_domain(domain)))
        return false;
    if (length && domain_is_public(domain))
        return error_set(why,
                         "under \"%s\" any node could shadow a public name; use a private domain "
                         "such as \"mesh\", or one set aside such as \"mesh.example.org\"",
                         domain);
    return store_text(setting, domain, place);
}

const struct value_type value_domain = {
    .parse = parse_domain, .show = show_text, .allowed = "a private domain of up to 63 characters"};

static bool parse_path(const struct setting *setting, const char *text, void *place,
                       struct error *why)
{
    (void)why;
    return store_text(setting, text, place);
}

const struct value_type value_path = {.parse = parse_path,
                                      .show = show_text,
                                      .allowed = "a path of up to 255 bytes of printable UTF-8"};

static bool parse_account(const struct setting *setting, const char *text, void *place,
                          struct error *why)
{
    (void)why;
    return !strpbrk(text, ":,/ ") && store_text(setting, text, place);
}

const struct value_type value_account = {.parse = parse_account,
                                         .show = show_text,
                                         .allowed = "a name of up to 32 characters, or a number",
                                         .bare = true};

static bool parse_iface_name(const struct setting *setting, const char *text, void *place,
                             struct error *why)
{
    return (!text[0] || iface_name_check(text, why)) && store_text(setting, text, place);
}

const struct value_type value_iface_name = {
    .parse = parse_iface_name, .show = show_text, .allowed = IFACE_NAME_ALLOWED};

static bool parse_iface(const struct setting *setting, const char *text, void *place,
                        struct error *why)
{
    (void)setting;
    return config_add_iface(place, text, why);
}

static json_t *show_ifaces(const struct setting *setting, const void *place)
{
    const struct config *config = place;
    json_t *list = json_array();

    (void)setting;
    for (size_t i = 0; i < config->iface_count; i++)
        json_array_append_new(list, json_string(config->ifaces[i].name));
    return list;
}

static void clear_ifaces(const struct setting *setting, void *place)
{
    (void)setting;
    ((struct config *)place)->iface_count = 0;
}

const struct value_type value_ifaces = {.parse = parse_iface,
                                        .show = show_ifaces,
                                        .clear = clear_ifaces,
                                        .allowed = "a list of up to 256 names or shell patterns"};

static bool parse_broadcast(const struct setting *setting, const char *text, void *place,
                            struct error *why)
{
    struct addr addr = {0};

    (void)setting, (void)why;
    if (text[0] && !(addr_parse(text, &addr) && addr.family == FAMILY_IPV4 &&
                     (addr_is_routable(&addr) || strcmp(text, "255.255.255.255") == 0)))
        return false;
    *(struct addr *)place = addr;
    return true;
}

static json_t *show_broadcast(const struct setting *setting, const void *place)
{
    (void)setting;
    return json_string(((const struct addr *)place)->family ? addr_text(place).text : "");
}

const struct value_type value_broadcast = {.parse = parse_broadcast,
                                           .show = show_broadcast,
                                           .allowed = "an IPv4 address, such as 255.255.255.255"};

static const char *const dscp_names[64] = {
    [0] = "CS0",   [1] = "LE",    [8] = "CS1",   [10] = "AF11", [12] = "AF12", [14] = "AF13",
    [16] = "CS2",  [18] = "AF21", [20] = "AF22", [22] = "AF23", [24] = "CS3",  [26] = "AF31",
    [28] = "AF32", [30] = "AF33", [32] = "CS4",  [34] = "AF41", [36] = "AF42", [38] = "AF43",
    [40] = "CS5",  [44] = "VA",   [46] = "EF",   [48] = "CS6",  [56] = "CS7",
};

static bool parse_dscp(const struct setting *setting, const char *text, void *place,
                       struct error *why)
{
    double number;
    bool is_number = setting_read_number(text, &number);

    (void)setting;
    for (unsigned code = 0; code < ARRAY_SIZE(dscp_names); code++) {
        if (is_number ? number == code : dscp_names[code] && !strcasecmp(text, dscp_names[code])) {
            ((struct config *)place)->kernel.realtime_dscp |= UINT64_C(1) << code;
            return true;
        }
    }
    return error_set(why,
                     "\"%.40s\" is not a code point: EF, VA, LE, CS0 to CS7, AF11 to AF43, or a "
                     "number from 0 to 63 (a TOS byte divided by 4)",
                     text);
}

static json_t *show_dscp(const struct setting *setting, const void *place)
{
    json_t *list = json_array();

    (void)setting;
    for (unsigned code = ARRAY_SIZE(dscp_names); code--;)
        if (((const struct config *)place)->kernel.realtime_dscp >> code & 1)
            json_array_append_new(list, dscp_names[code] ? json_string(dscp_names[code])
                                                         : json_sprintf("%u", code));
    return list;
}

static void clear_dscp(const struct setting *setting, void *place)
{
    (void)setting;
    ((struct config *)place)->kernel.realtime_dscp = 0;
}

const struct value_type value_dscp = {.parse = parse_dscp,
                                      .show = show_dscp,
                                      .clear = clear_dscp,
                                      .allowed = "a list of DSCP names or numbers from 0 to 63"};

struct allowed_text setting_allowed(const struct setting *setting)
{
    struct allowed_text out = {""};

    if (setting->type->allowed) {
        text_append(out.text, sizeof(out.text), "%s", setting->type->allowed);
    } else if (setting->choices) {
        for (const char *const *word = setting->choices; *word; word++)
            text_append(out.text, sizeof(out.text), "%s\"%s\"",
                        word == setting->choices ? "" : (word[1] ? ", " : " or "), *word);
    } else {
        text_append(out.text, sizeof(out.text), "a %snumber%s%s from %.10g to %.10g",
                    setting->scale == 1 ? "whole " : "", setting->unit ? " of " : "",
                    setting->unit ? setting->unit : "", setting->min, setting->max);
        if (setting->zero)
            text_append(out.text, sizeof(out.text), ", or 0 for %s", setting->zero);
    }
    return out;
}

/* Takes `length` bytes of text, without the spaces and the pair of quotes around them. */
static bool parse_one(const struct setting *setting, const char *text, size_t length, void *place,
                      struct error *error)
{
    char value[2 * PATH_SIZE];

    for (; length && isspace((unsigned char)*text); length--)
        text++;
    while (length && isspace((unsigned char)text[length - 1]))
        length--;
    if (length >= 2 && text[0] == '"' && text[length - 1] == '"') {
        text++;
        length -= 2;
    }
    snprintf(value, sizeof(value), "%.*s", (int)length, text);
    error_set(error, "\"%.60s%s\" is not %s", value, length > 60 ? "..." : "",
              setting_allowed(setting).text);
    return length < sizeof(value) && setting->type->parse(setting, value, place, error);
}

bool setting_parse(const struct setting *setting, const char *text, void *base, struct error *error)
{
    if (!setting->type->clear)
        return parse_one(setting, text, strlen(text), (char *)base + setting->offset, error);

    /* Brackets are skipped, so that a list can be given to `set` as it stands in a file. */
    bool has_patterns = setting->type == &value_ifaces && !strchr("[(", text[strspn(text, " ")]);
    const char *separators = has_patterns ? SEPARATORS : SEPARATORS "[]()";

    while (*(text += strspn(text, separators))) {
        const char *closing = text[0] == '"' ? strchr(text + 1, '"') : NULL;
        size_t length = closing ? (size_t)(closing + 1 - text) : strcspn(text, separators);

        if (!parse_one(setting, text, length, base, error))
            return false;
        text += length;
    }
    return true;
}
