// The loop over a table's operations. Each header holds the kernels of its namesake in Python.

#include "converters.h"
#include "convolution.h"
#include "filters.h"
#include "modulation.h"
#include "pointwise.h"
#include "recurrent.h"
#include "spectral.h"

static __typeof__(unary) *const KERNELS[] = {
    [GLIDE] = glide, [METER] = meter, [CONSTANT] = constant, [REST] = rest, [COPY] = copy, [UNARY] = unary,
    [BINARY] = binary, [CONV] = conv, [RECURRENT] = recurrent, [SPECTRAL] = spectral, [BIQUAD] = biquad,
    [FILTER] = state_variable_filter, [ENVELOPE] = envelope, [FEEDBACK] = feedback, [DITHER] = dither,
    [RESAMPLE] = resample, [OSCILLATOR] = oscillator, [SWEEP] = sweep, [ECHOES] = echoes};

INLINE int all_finite(const float *rows, int channels, int stride, int frames) {
  uint32_t carries = 0;  // Only the exponent of NaN and infinity carries into the sign.
  FOR(channel, channels) FOR(t, frames) carries |= (((const uint32_t *)rows)[channel * stride + t] & 0x7F800000) + 0x800000;
  return !(carries >> 31);
}

int nafx_run(const Operation *table, int rows, const float *weights, float *signals, float *state,
             int32_t *counts, int block_frames, int settling) {
  int finite = 1;
  counts[0] = block_frames;
  for (const Operation *op = table; op < table + rows; op++) {
    if (op->fixed && !settling) continue;
    int frames = op->fixed ? op->out_stride : counts[op->clock], arrived = counts[op->input_clock];
    if (op->code == CLOCK && settling) {
      counts[op->clock] = 1;
    } else if (op->code == CLOCK) {  // How many frames of an inner rate fall within this block?
      int32_t *ahead = (int32_t *)(state + op->state);
      counts[op->clock] = (arrived * op->up - *ahead + op->down - 1) / op->down;
      *ahead += counts[op->clock] * op->down - arrived * op->up;
    } else if (settling && op->code >= SPECTRAL) {  // These rest at zero; see Builder.rest.
      FOR(channel, op->channels) signals[op->out + channel * op->out_stride] = 0;
    } else {
      KERNELS[op->code](*op, frames, arrived, settling, signals + op->out, signals + op->a, signals + op->b,
                        signals + op->c, weights + op->weights, state + op->state);
      if (op->code >= RECURRENT) finite &= all_finite(signals + op->out, op->channels, op->out_stride, frames);
    }
  }
  return finite;
}
