/* The engine's defaults, and the words for its choices. */
#include "qolsr/olsr.h"

struct olsr_settings olsr_default_settings(void)
{
    return (struct olsr_settings){
        .names = true,
        .dialect = DIALECT_QOLSR,
        .hello_interval_ms = 2000,
        .tc_interval_ms = 5000,
        .willingness = WILL_DEFAULT,
        .adaptive_timers = true,
        .mpr_coverage = 1,
        .tc_redundancy = TC_AUTO,
        .metrics = {[CLASS_REALTIME] = METRIC_WIDEST, [CLASS_BEST_EFFORT] = METRIC_ETX},
        .bandwidth_change_percent = 10,
        .max_etx_milli = 10000,
        .default_bandwidth_kbps = 10000,
        .trigger_interval_ms = 1000,
        .gateway_mode = GATEWAY_PROACTIVE,
        .gateway_zone_hops = 3,
        .gateway_interval_ms = 5000,
    };
}

const char *traffic_class_name(enum traffic_class traffic)
{
    return traffic == CLASS_REALTIME ? "realtime" : "best_effort";
}
