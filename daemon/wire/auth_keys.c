/* Keys as text. */
#include <sys/random.h>

#include "mac.h"

#define BLANKS " \t\r"

bool auth_generate_key(char text[AUTH_KEY_TEXT_SIZE])
{
    uint8_t key[AUTH_KEY_SIZE];

    if (getrandom(key, sizeof(key), 0) != sizeof(key))
        return false;
    for (size_t i = 0; i < sizeof(key); i++)
        snprintf(text + 2 * i, 3, "%02x", key[i]);
    explicit_bzero(key, sizeof(key));
    return true;
}

static bool parse_line(const char *line, unsigned number, struct auth_keys *keys,
                       struct error *error)
{
    const char *word = line + strspn(line, BLANKS);
    size_t length = strcspn(word, BLANKS "#\n");
    const char *rest = word + length + strspn(word + length, BLANKS);

    if (!length)
        return true;
    if (keys->count == AUTH_MAX_KEYS)
        return error_set(error, "line %u: at most %d keys can be in use", number, AUTH_MAX_KEYS);
    if (length != AUTH_KEY_TEXT_SIZE - 1 || (*rest && *rest != '#' && *rest != '\n') ||
        strspn(word, "0123456789abcdefABCDEF") != length)
        return error_set(error, "line %u: a key is 64 hexadecimal digits, as `qolsr keygen` prints",
                         number);
    for (size_t i = 0; i < AUTH_KEY_SIZE; i++)
        keys->keys[keys->count][i] =
            (uint8_t)strtoul((char[]){word[2 * i], word[2 * i + 1], 0}, NULL, 16);
    keys->count++;
    return true;
}

bool auth_parse_keys(const char *text, struct auth_keys *keys, struct error *error)
{
    struct auth_keys parsed = {0};
    bool ok = true;

    for (unsigned number = 1; ok && *text; number++) {
        ok = parse_line(text, number, &parsed, error);
        text += strcspn(text, "\n");
        text += *text == '\n';
    }
    if (ok && !parsed.count)
        ok = error_set(error, "there is no key in it; `qolsr keygen` makes one");

    struct mac *mac = ok ? mac_create(error) : NULL;

    ok = mac != NULL;
    free(mac);
    if (ok)
        *keys = parsed;
    explicit_bzero(&parsed, sizeof(parsed));
    return ok;
}
