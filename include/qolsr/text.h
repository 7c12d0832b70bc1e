/* Text files as people save them. */
#ifndef QOLSR_TEXT_H
#define QOLSR_TEXT_H

#include "qolsr/base.h"

/*
 * Reads a file ("-": standard input) of at most `max_bytes` as UTF-8, or as UTF-16 or UTF-32 with
 * or without a byte-order mark. Returns terminated UTF-8 without a mark, each line ending in one
 * "\n", for the caller to free; or NULL, with an error that names the file. Other bytes pass.
 */
char *text_read_file(const char *path, size_t max_bytes, struct error *error);

/* The candidate that `word` is most likely a misspelling of, or NULL if none is near. */
const char *text_nearest(const char *word, const char *const *candidates, size_t count);

/*
 * Copies as much as fits, with \xNN for each byte that is a control character or not UTF-8, so that
 * the text is safe in a terminal, a log line or JSON. Returns `buffer`.
 */
char *text_escape(const char *text, char *buffer, size_t size);

/* Whether text_escape() would leave it as it is. */
bool text_is_printable(const char *text);

/* Makes an error that quotes its input safe to print. Returns false. */
bool error_escape(struct error *error);

/* Adds to the string in a buffer of that size, as far as there is room. */
PRINTF_LIKE(3) void text_append(char *buffer, size_t size, const char *format, ...);

#endif
