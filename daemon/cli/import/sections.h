/* The sections of olsrd's configuration that take more than a row of a table. */
#ifndef QOLSR_IMPORT_SECTIONS_H
#define QOLSR_IMPORT_SECTIONS_H

#include "ledger.h"

/* Every Interface section, with InterfaceDefaults. */
void import_ifaces(struct import *import);

/* One LoadPlugin section. */
void import_plugin(struct import *import, const struct statement *section);

#endif
