#include "qolsr/spell.h"

#include "qolsr/qos.h"

json_t *spell_addr(const struct addr *addr)
{
    return json_string(addr_text(addr).text);
}

json_t *spell_prefix(const struct prefix *prefix)
{
    return json_string(prefix_text(prefix).text);
}

json_t *spell_ratio(uint32_t part, uint32_t whole)
{
    uint64_t thousandths = ((uint64_t)part * 1000 + whole / 2) / whole;

    return json_real((double)thousandths / 1000);
}

json_t *spell_name(const char *name)
{
    return name && *name ? json_string(name) : json_null();
}

json_t *spell_etx(uint32_t etx)
{
    return etx == UINT32_MAX ? json_null() : spell_ratio(etx, ETX_ONE);
}

json_t *spell_kbps(uint32_t kbps)
{
    return kbps && kbps != WIDTH_UNLIMITED ? json_integer(kbps) : json_null();
}

json_t *spell_ms(uint32_t us)
{
    return us ? json_real(us / 1000.0) : json_null();
}
