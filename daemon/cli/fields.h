/* Reading the daemon's documents. A field that is absent or null reads as "", 0 or false. */
#ifndef QOLSR_FIELDS_H
#define QOLSR_FIELDS_H

#include <jansson.h>

#include "qolsr/base.h"

static inline const char *text_of(const json_t *value)
{
    return json_is_string(value) ? json_string_value(value) : "";
}

static inline const char *text_at(const json_t *object, const char *key)
{
    return text_of(json_object_get(object, key));
}

static inline double number_at(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}

static inline bool flag_at(const json_t *object, const char *key)
{
    return json_is_true(json_object_get(object, key));
}

static inline bool text_is(const json_t *object, const char *key, const char *text)
{
    return strcmp(text_at(object, key), text) == 0;
}

/* Appends to a list within a document. If that fails the document is freed and set to NULL. */
static inline void append_item(json_t **document, json_t *list, json_t *item)
{
    if (json_array_append_new(*document ? list : NULL, item) != 0) {
        json_decref(*document);
        *document = NULL;
    }
}

#endif
