// Filters and delays, with their state in doubles.
#pragma once

#include "functions.h"

INLINE double cascade(double x, const double *k, double *z, int sections) {
  for (; sections--; k += 6, z += 2) {
    double y = k[0] * x + z[0];
    z[0] = k[1] * x - k[4] * y + z[1], z[1] = k[2] * x - k[5] * y, x = y;
  }
  return x;
}

KERNEL(biquad) {
  FOR(channel, op.channels) {
    double *memory = (double *)state + 2 * op.taps * channel;
    FOR(t, frames) out[channel * op.out_stride + t] = cascade(a[channel * op.a_stride + t], (const double *)weights, memory, op.taps);
    FOR(k, 2 * op.taps) memory[k] = flushed(memory[k]);
  }
}

KERNEL(state_variable_filter) {
  FOR(channel, op.channels) {
    double *memory = (double *)state + 2 * channel, first = memory[0], second = memory[1];
    FOR(t, frames) {
      double g = b[channel * op.b_stride + t], damping = c[channel * op.c_stride + t];
      double high = (a[channel * op.a_stride + t] - (g + damping) * first - second) * (1 / (1 + g * (g + damping)));
      double band = g * high + first, low = g * band + second;
      first = g * high + band, second = g * band + low;
      out[channel * op.out_stride + t] = op.mode == 0 ? low : op.mode == 1 ? high : band;
    }
    memory[0] = flushed(first), memory[1] = flushed(second);
  }
}

KERNEL(envelope) {
  FOR(channel, op.channels) {
    const float *x = a + channel * op.a_stride, *attack = b + channel * op.b_stride, *release = c + channel * op.c_stride;
    double level = ((double *)state)[channel];
    FOR(t, frames) out[channel * op.out_stride + t] = level += (x[t] - level) * (x[t] > level ? attack[t] : release[t]);
    ((double *)state)[channel] = flushed(level);
  }
}

INLINE double read_back(const float *line, int size, int position, double delay) {
  delay = delay > 2 ? (delay < size - 4 ? delay : size - 4) : 2;
  int whole = delay, place = position - whole - 2;
  double d = delay - whole, value = 0;
  double cubic[4] = {(d + 1) * d * (d - 1) * (1. / 6), (d + 1) * d * (2 - d) * 0.5,
                     (d + 1) * (d - 1) * (d - 2) * 0.5, d * (d - 1) * (2 - d) * (1. / 6)};
  UNROLLED FOR(k, 4) value += cubic[k] * line[place + k < 0 ? place + k + size : place + k];
  return value;
}

KERNEL(feedback) {
  int count = op.channels, position = *(int32_t *)state;
  const double ceiling = *(const double *)weights, *sos = (const double *)weights + 1, *matrix = sos + 6 * op.taps;
  double *returning = (double *)(state + GROUP), *memory = returning + count;
  float *lines = state + GROUP + count * (2 + 4 * op.taps);
  FOR(t, frames) {
    FOR(i, count) {
      double echo = read_back(lines + i * op.size, op.size, position, b[i * op.b_stride + t]);
      out[i * op.out_stride + t] = echo = cascade(echo, sos, memory + 2 * op.taps * i, op.taps);
      returning[i] = echo * c[i * op.c_stride + t];
    }
    FOR(i, count) {
      double value = op.mode ? 0 : returning[i];
      if (op.mode) FOR(j, count) value += matrix[i * count + j] * returning[j];
      value = flushed(value + a[i * op.a_stride + t]);
      lines[i * op.size + position] = ceiling > 0 ? ceiling * vector_tanh(splat(value / ceiling))[0] : value;
    }
    position = position + 1 < op.size ? position + 1 : 0;
  }
  FOR(k, 2 * op.taps * count) memory[k] = flushed(memory[k]);
  *(int32_t *)state = position;
}

KERNEL(echoes) {
  int count = op.channels, position = *(int32_t *)state;
  const double bass_speed = *(const double *)weights, *matrix = (const double *)weights + 1;
  double *returning = (double *)(state + GROUP), *dull = returning + count, *low = dull + count;
  const float *speed = c + count * op.c_stride, *bass = speed + count * op.c_stride;
  float *lines = state + GROUP + 6 * count;
  FOR(t, frames) {
    FOR(i, count) {
      double echo = read_back(lines + i * op.size, op.size, position, b[i * op.b_stride + t]);
      dull[i] += speed[i * op.c_stride + t] * (echo - dull[i]);
      low[i] += bass_speed * (dull[i] - low[i]);
      out[i * op.out_stride + t] = dull[i];
      returning[i] = c[i * op.c_stride + t] * dull[i] + bass[i * op.c_stride + t] * low[i];
    }
    FOR(i, count) {
      double value = a[i * op.a_stride + t];
      FOR(j, count) value += matrix[i * count + j] * returning[j];
      lines[i * op.size + position] = flushed(value);
    }
    position = position + 1 < op.size ? position + 1 : 0;
  }
  FOR(k, 2 * count) dull[k] = flushed(dull[k]);
  *(int32_t *)state = position;
}
