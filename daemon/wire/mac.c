#include "mac.h"

#ifndef QOLSR_SMALL
#include <dlfcn.h>
#include <sodium.h>
#define SODIUM_TYPE(name) __typeof__(name)
#else
/* Nothing is loaded, so nothing is called. */
typedef int crypto_generichash_state;
#define SODIUM_TYPE(name) __typeof__(int(const void *, ...))
#endif

#define EACH_FUNCTION(X)                                                                           \
    X(sodium_init)                                                                                 \
    X(randombytes_buf)                                                                             \
    X(crypto_verify_16)                                                                            \
    X(crypto_generichash_init)                                                                     \
    X(crypto_generichash_update)                                                                   \
    X(crypto_generichash_final)

#define DECLARE(name) SODIUM_TYPE(name) * (name);

struct mac {
    EACH_FUNCTION(DECLARE)
};

static bool load(struct mac *mac, struct error *error)
{
#ifdef QOLSR_SMALL
    (void)mac;
    return error_set(error, "this build cannot sign packets (it was made with SMALL=1)");
#else
    void *handle = dlopen("libsodium.so.26", RTLD_NOW);

    if (!handle)
        handle = dlopen("libsodium.so.23", RTLD_NOW);

#define FIND(name) &&(mac->name = (__typeof__(mac->name))dlsym(handle, #name))
    if (!(handle EACH_FUNCTION(FIND)))
        return error_set(error, "signing needs libsodium: %s", dlerror());
    return mac->sodium_init() >= 0 || error_set(error, "libsodium cannot start");
#endif
}

struct mac *mac_create(struct error *error)
{
    struct mac *mac = malloc(sizeof(*mac));

    if (mac ? load(mac, error) : error_set(error, "memory is short"))
        return mac;
    free(mac);
    return NULL;
}

void mac_compute(const struct mac *mac, const uint8_t key[AUTH_KEY_SIZE], const struct addr *source,
                 const uint8_t *packet, size_t size, uint8_t result[AUTH_MAC_SIZE])
{
    crypto_generichash_state state = {0};

    mac->crypto_generichash_init(&state, key, AUTH_KEY_SIZE, AUTH_MAC_SIZE);
    mac->crypto_generichash_update(&state, &source->family, 1);
    mac->crypto_generichash_update(&state, source->bytes, family_size(source->family));
    mac->crypto_generichash_update(&state, packet, size);
    mac->crypto_generichash_final(&state, result, AUTH_MAC_SIZE);
}

bool mac_equal(const struct mac *mac, const uint8_t a[AUTH_MAC_SIZE],
               const uint8_t b[AUTH_MAC_SIZE])
{
    return mac->crypto_verify_16(a, b) == 0;
}

void mac_random(const struct mac *mac, void *bytes, size_t size)
{
    mac->randombytes_buf(bytes, size);
}
