#include "qolsr/name.h"

static bool is_label_character(char c)
{
    return (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9');
}

/* inet_aton() takes "2130706433" and "0x7f000001" for addresses. */
static bool is_number(const char *name)
{
    if (strncmp(name, "0x", 2) == 0)
        return !name[2 + strspn(name + 2, "0123456789abcdef")];
    return !name[strspn(name, "0123456789")];
}

/* Names that systems resolve on their own, or look up to configure themselves. */
static bool is_reserved(const char *name)
{
    static const char *const reserved[] = {
        "localhost", "localhost4", "localhost6", "localdomain", "broadcasthost", "wpad", "isatap",
    };

    for (size_t i = 0; i < ARRAY_SIZE(reserved); i++)
        if (strcmp(name, reserved[i]) == 0)
            return true;
    return strncmp(name, "ip6-", 4) == 0;
}

bool name_is_valid(const char *text, size_t length)
{
    char name[NAME_SIZE] = "";

    if (length == 0 || length >= NAME_SIZE || text[0] == '-' || text[length - 1] == '-')
        return false;
    for (size_t i = 0; i < length; i++) {
        if (!is_label_character(text[i]) && text[i] != '-')
            return false;
        name[i] = text[i];
    }
    return !is_number(name) && !is_reserved(name);
}

static void trim_hyphens(char *name)
{
    for (size_t length = strlen(name); length && name[length - 1] == '-'; length--)
        name[length - 1] = '\0';
}

void name_normalise(const char *hostname, char name[NAME_SIZE])
{
    char label[NAME_SIZE] = "";
    size_t length = 0;

    for (; *hostname && length < NAME_SIZE - 1; hostname++) {
        char c = (char)(*hostname >= 'A' && *hostname <= 'Z' ? *hostname - 'A' + 'a' : *hostname);

        if (is_label_character(c))
            label[length++] = c;
        else if (length && (c == '-' || label[length - 1] != '-'))
            label[length++] = '-';
    }
    trim_hyphens(label);
    if (!label[0] || name_is_valid(label, strlen(label)))
        memcpy(name, label, NAME_SIZE);
    else
        snprintf(name, NAME_SIZE, "node-%.58s", label);
    trim_hyphens(name);
}
