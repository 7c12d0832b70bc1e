/* OpenWrt's configuration format, UCI: olsrd's file in, and ours out. */
#ifndef QOLSR_UCI_H
#define QOLSR_UCI_H

#include "olsrd_conf.h"
#include "qolsr/config.h"

bool uci_recognise(const char *text);

/* Makes of /etc/config/olsrd the statements that OpenWrt would hand to olsrd. Changes the text. */
bool uci_read_olsrd(struct olsrd_conf *conf, char *text, const char *path, struct error *error);

/* Writes /etc/config/qolsr. With `logical`, interfaces have OpenWrt's names, not the kernel's. */
bool uci_print(const struct config *config, bool logical, FILE *out);

#endif
