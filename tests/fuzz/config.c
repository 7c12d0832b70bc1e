/* A configuration file, a single KEY=VALUE, and a key file. */
#include "qolsr/config.h"
#include "fuzz.h"
#include "qolsr/auth.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct config config;
    char *text = strndup((const char *)data, size);
    struct auth_keys keys;
    struct error error;

    /* An @include would have the fuzzer open files at random. */
    config_defaults(&config);
    if (!memchr(data, '@', size) && config_load(&config, as_file(data, size), &error))
        config_check(&config, &error);
    config_assign(&config, text, &error);
    auth_parse_keys(text, &keys, &error);
    free(text);
    return 0;
}
