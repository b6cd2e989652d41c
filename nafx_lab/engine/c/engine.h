// The C executor: runs a table from engine/table.py, as engine/kernels/ does in Python, where the
// comments say more. It has no memory of its own and calls no library. It needs GCC 9 or Clang.
#pragma once

#include <stdint.h>

// As in engine/graph.py and engine/table.py.
enum Code { INPUT, CLOCK, GLIDE, METER, CONSTANT, REST, COPY, UNARY, BINARY, CONV, RECURRENT,
            SPECTRAL, BIQUAD, FILTER, ENVELOPE, FEEDBACK, DITHER, RESAMPLE, OSCILLATOR, SWEEP, ECHOES };
enum Unary { TANH, SIGMOID, ELU, GELU, SIN, EXP, LOG, SQRT, ABS, FLOOR, ROUND };
enum Binary { ADD, SUBTRACT, MULTIPLY, DIVIDE, MINIMUM, MAXIMUM, PRELU };
enum Cell { LSTM, GRU, RNN, RELU };
enum { BLOCK = 128, PAD = 32, GROUP = 16 };

typedef struct {
  int32_t code, mode, fixed, clock, input_clock, channels, out, out_stride, a, a_stride, b, b_stride,
      c, c_stride, weights, state, inputs, taps, dilation, groups, size, row, up, down;
} Operation;

#define FOR(i, count) for (int i = 0; i < (count); i++)

// Run one block of at most BLOCK frames. `counts` has room for one number for each clock.
// The first call is one frame of silence with `settling` set, which finds where each layer rests.
// It returns 0 if NaN or infinity got into a filter's memory, where it would stay for good, even
// if a later clip hides it from the output. The caller should then start again.
typedef int Executor(const Operation *table, int rows, const float *weights, float *signals,
                     float *state, int32_t *counts, int frames, int settling);

Executor nafx_run;                      // for any processor that the compiler was told of
Executor *nafx_fastest_executor(void);  // from avx2.c: the best one for the processor at hand
