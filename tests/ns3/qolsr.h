/* The project's C interfaces, for C++. */
#ifndef QOLSR_NS3_QOLSR_H
#define QOLSR_NS3_QOLSR_H

extern "C" {
#include "qolsr/channel.h"
#include "qolsr/config.h"
#include "qolsr/olsr_flow.h"
}

#endif
