/* olsrd's configuration file. Whatever is imported must be a valid configuration. */
#include "daemon/cli/import/import.h"
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct config config;
    struct olsrd_conf conf = {0};
    struct error error;

    if (olsrd_conf_read(&conf, as_file(data, size), &error)) {
        json_decref(import_olsrd(&conf, &config));
        INSIST(config_check(&config, &error));
    }
    olsrd_conf_free(&conf);
    return 0;
}
