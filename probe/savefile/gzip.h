/* Reading a stream that is compressed with gzip. */
#ifndef QOLSR_GZIP_H
#define QOLSR_GZIP_H

#include "qolsr/base.h"

#define GZIP_FIRST_BYTE 0x1f

/* The content of `packed`, which stays the caller's. Damage reads as EBADMSG, a cut as ENODATA. */
FILE *gzip_open(FILE *packed, struct error *error);

#endif
