/* The sources that listen to the channel, and the stations on it. */
#ifndef QOLSR_RADIO_H
#define QOLSR_RADIO_H

#include "nic.h"
#include "qolsr/survey.h"

/* What is asked of the radio at one sample. */
struct radio_orders {
    const char *iface;
    const struct nic *dev;
    const struct probe_tuning *tuning;
    const char *monitor; /* empty: make one */
    bool may_survey;
    bool may_capture; /* but only while the survey is bad or not allowed */
};

struct radio;

struct radio *radio_new(void);
void radio_free(struct radio *radio);

/* Call at each sample, before the readers below. */
void radio_sample(struct radio *radio, const struct radio_orders *orders,
                  const struct interval *interval, time_ms now);

/* These say in `words` what they measured, or else why they could not. */
bool radio_read_survey(const struct radio *radio, const struct interval *interval,
                       struct load *load, struct error *words);
bool radio_read_capture(const struct radio *radio, struct load *load, struct error *words);

const struct stations *radio_stations(const struct radio *radio);
const struct survey_reading *radio_survey(const struct radio *radio);

void radio_poll_frames(struct radio *radio, unsigned index, prober_frames_visitor *visit,
                       void *context);

/* The quirks for which the survey or the capture is not used. */
uint32_t radio_distrusted(const struct radio *radio);

/* 0 if unknown. */
uint32_t radio_frequency_mhz(const struct radio *radio);

/* How often radio_drain() is due between samples; 0 if not at all. */
uint32_t radio_period_ms(const struct radio *radio);
void radio_drain(struct radio *radio);

#endif
