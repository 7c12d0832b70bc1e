/* Keys as text. */
#include <sodium.h>

#include "qolsr/auth.h"

#define BLANKS " \t\r"

bool auth_generate_key(char text[AUTH_KEY_TEXT_SIZE])
{
    uint8_t key[AUTH_KEY_SIZE];

    if (sodium_init() < 0)
        return false;
    randombytes_buf(key, sizeof(key));
    sodium_bin2hex(text, AUTH_KEY_TEXT_SIZE, key, sizeof(key));
    sodium_memzero(key, sizeof(key));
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
        sodium_hex2bin(keys->keys[keys->count++], AUTH_KEY_SIZE, word, length, NULL, NULL, NULL) !=
            0)
        return error_set(error, "line %u: a key is 64 hexadecimal digits, as `qolsr keygen` prints",
                         number);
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
    if (ok)
        *keys = parsed;
    sodium_memzero(&parsed, sizeof(parsed));
    return ok;
}
