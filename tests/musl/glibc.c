/* Debian builds its libraries for glibc. These are the few of its functions that musl lacks. */
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

// NOLINTBEGIN: the names and the unchecked sizes are glibc's
#pragma GCC diagnostic ignored "-Wmissing-prototypes"
#pragma GCC diagnostic ignored "-Wunused-parameter"
#pragma GCC diagnostic ignored "-Wformat-nonliteral"

char *__strdup(const char *text)
{
    return strdup(text);
}

void *__memcpy_chk(void *to, const void *from, size_t size, size_t room)
{
    return memcpy(to, from, size);
}

char *__strcat_chk(char *to, const char *from, size_t room)
{
    return strcat(to, from);
}

char *__strncpy_chk(char *to, const char *from, size_t size, size_t room)
{
    return strncpy(to, from, size);
}

int __vasprintf_chk(char **text, int flag, const char *format, va_list args)
{
    return vasprintf(text, format, args);
}

int __vfprintf_chk(FILE *out, int flag, const char *format, va_list args)
{
    return vfprintf(out, format, args);
}

int __vsnprintf_chk(char *text, size_t size, int flag, size_t room, const char *format,
                    va_list args)
{
    return vsnprintf(text, size, format, args);
}

int __fprintf_chk(FILE *out, int flag, const char *format, ...)
{
    va_list args;

    va_start(args, format);

    int length = vfprintf(out, format, args);

    va_end(args);
    return length;
}

int __snprintf_chk(char *text, size_t size, int flag, size_t room, const char *format, ...)
{
    va_list args;

    va_start(args, format);

    int length = vsnprintf(text, size, format, args);

    va_end(args);
    return length;
}
// NOLINTEND
