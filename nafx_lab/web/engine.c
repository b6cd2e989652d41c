// The executor for the browser: runs a table from engine/table.py, as engine/kernels/ does in
// Python, where the comments say more. It has no memory of its own. `make wasm` builds it.

#include <stdint.h>
#include <wasm_simd128.h>

// As in engine/graph.py and engine/table.py.
enum Code { INPUT, CLOCK, GLIDE, METER, CONSTANT, REST, COPY, UNARY, BINARY, CONV, RECURRENT,
            SPECTRAL, BIQUAD, FILTER, ENVELOPE, FEEDBACK, DITHER, RESAMPLE };
enum Unary { TANH, SIGMOID, ELU, GELU, SIN, EXP, LOG, SQRT, ABS, FLOOR, ROUND };
enum Binary { ADD, SUBTRACT, MULTIPLY, DIVIDE, MINIMUM, MAXIMUM, PRELU };
enum Cell { LSTM, GRU, RNN };
enum { GROUP = 16, PAD = 32, LANES = 4 };
typedef struct {
  int32_t code, mode, fixed, clock, input_clock, channels, out, out_stride, a, a_stride, b, b_stride,
      c, c_stride, weights, state, inputs, taps, dilation, groups, size, row, up, down;
} Operation;

#define INLINE static inline __attribute__((always_inline))
#define KERNEL(name)                                                                          \
  static __attribute__((noinline)) void name(Operation op, int frames, int arrived, int settling, \
      float *out, const float *a, const float *b, const float *c, const float *weights, float *state)
#define FOR(i, count) for (int i = 0; i < (count); i++)
#define FOR_VECTORS(i, count) for (int i = 0; i < (count); i += LANES)
#define UNROLLED _Pragma("clang loop unroll(full)")

// ---- Vectors, and functions of them

typedef float Vector __attribute__((vector_size(16)));
typedef int32_t Integers __attribute__((vector_size(16)));

INLINE Vector load(const float *p) { return (Vector)wasm_v128_load(p); }
INLINE void store(float *p, Vector x) { wasm_v128_store(p, (v128_t)x); }
INLINE Vector splat(float x) { return (Vector){x, x, x, x}; }
INLINE Vector minimum(Vector a, Vector b) { return (Vector)wasm_f32x4_pmin((v128_t)a, (v128_t)b); }
INLINE Vector maximum(Vector a, Vector b) { return (Vector)wasm_f32x4_pmax((v128_t)a, (v128_t)b); }
INLINE Vector clip(Vector x, float low, float high) { return minimum(maximum(x, splat(low)), splat(high)); }
INLINE Vector choose(Integers mask, Vector a, Vector b) { return (Vector)wasm_v128_bitselect((v128_t)a, (v128_t)b, mask); }
INLINE Vector absolute(Vector x) { return (Vector)wasm_f32x4_abs((v128_t)x); }
INLINE Vector round_down(Vector x) { return (Vector)wasm_f32x4_floor((v128_t)x); }
INLINE Vector nearest(Vector x) { return (Vector)wasm_f32x4_nearest((v128_t)x); }
INLINE Vector power_of_two(Vector n) { return (Vector)((wasm_i32x4_trunc_sat_f32x4((v128_t)n) + 127) << 23); }

// WebAssembly cannot switch denormal numbers off, and they are slow: fading state stops here.
INLINE double flushed(double x) { return __builtin_fabs(x) < 1e-30 ? 0 : x; }

INLINE Vector tanh4(Vector x) {
  x = clip(x, -9, 9);
  Vector z = x * x;
  Vector above = (((z + 1539.605188f) * z + 260732.7247f) * z + 9973261.139f) * z + 74516397.56f;
  Vector below = (((z + 421.6717657f) * z + 33172.39279f) * z + 598575.4927f) * z + 1281271.498f;
  return 0.01719449061f * (x * above / below);
}

INLINE Vector gate(Vector half_x) { return 0.5f * tanh4(half_x) + 0.5f; }

INLINE Vector exp_plus(Vector x, float offset) {
  x = clip(x, -87, 88);
  Vector octaves = nearest(x * 1.442695041f), scale = power_of_two(octaves);
  Vector r = x - octaves * 0.693359375f + octaves * 2.12194440e-4f;
  Vector series = ((((r * (1.f / 5040) + 1.f / 720) * r + 1.f / 120) * r + 1.f / 24) * r + 1.f / 6) * r + 0.5f;
  return scale * (series * (r * r) + r) + (scale + offset);
}

INLINE Vector log4(Vector x) {
  x = clip(x, 1e-37f, 1e37f);
  Vector octaves = __builtin_convertvector(((Integers)(x * 1.414213562f) >> 23) - 127, Vector);
  Vector mantissa = x * power_of_two(-octaves), s = (mantissa - 1) / (mantissa + 1), z = s * s;
  return octaves * 0.6931471806f + s * ((((z * (2.f / 9) + 2.f / 7) * z + 2.f / 5) * z + 2.f / 3) * z + 2);
}

INLINE Vector sin4(Vector x) {
  Vector turns = nearest(x * 0.3183098862f), odd = turns - 2 * round_down(0.5f * turns);
  Vector r = x - turns * 3.140625f - turns * 9.67502593994140625e-4f - turns * 1.509957990978376e-7f;
  r = clip(r, -1.6f, 1.6f);
  Vector z = r * r, series = ((z * (-1.f / 39916800) + 1.f / 362880) * z - 1.f / 5040) * z + 1.f / 120;
  return ((series * z - 1.f / 6) * (z * r) + r) * (1 - 2 * odd);
}

INLINE Vector gelu4(Vector x) {
  Vector t = 1 / (absolute(x) * 0.2316418883f + 1);
  Vector series = (((t * 1.061405429f - 1.453152027f) * t + 1.421413741f) * t - 0.284496736f) * t + 0.254829592f;
  Vector tail = 0.5f * t * series * exp_plus(-0.5f * x * x, 0);
  return x * choose(x < 0, tail, 1 - tail);
}

// ---- Sample by sample

#define MAP(expression)                                                                        \
  FOR(channel, op.channels) FOR_VECTORS(t, frames) {                                           \
    Vector x = load(a + channel * op.a_stride + t), y = load(b + channel * op.b_stride + t);   \
    (void)x, (void)y, store(out + channel * op.out_stride + t, expression);                    \
  }                                                                                            \
  return

KERNEL(unary) {
  switch (op.mode) {
    case TANH: MAP(tanh4(x));
    case SIGMOID: MAP(1 / exp_plus(-x, 1));
    case ELU: MAP(choose(x > 0, x, exp_plus(x, -1)));
    case GELU: MAP(gelu4(x));
    case SIN: MAP(sin4(x));
    case EXP: MAP(exp_plus(x, 0));
    case LOG: MAP(log4(x));
    case SQRT: MAP((Vector)wasm_f32x4_sqrt((v128_t)maximum(x, splat(0))));
    case ABS: MAP(absolute(x));
    case FLOOR: MAP(round_down(x));
    case ROUND: MAP(nearest(x));
  }
}

KERNEL(binary) {
  switch (op.mode) {
    case ADD: MAP(x + y);
    case SUBTRACT: MAP(x - y);
    case MULTIPLY: MAP(x * y);
    case DIVIDE: MAP(x / y);
    case MINIMUM: MAP(minimum(x, y));
    case MAXIMUM: MAP(maximum(x, y));
    case PRELU: MAP(choose(x < 0, x * y, x));
  }
}

KERNEL(constant) { MAP(splat(weights[channel])); }

KERNEL(rest) { MAP(splat(a[channel * op.a_stride])); }

KERNEL(copy) {
  FOR(channel, op.channels) {
    const float *x = channel < op.inputs ? a + channel * op.a_stride : b + (channel - op.inputs) * op.b_stride;
    FOR_VECTORS(t, frames) store(out + channel * op.out_stride + t, load(x + t));
  }
}

KERNEL(glide) {
  FOR(control, op.channels) {
    float *y = out + control * op.out_stride, *memory = state + 4 * control, target = a[control];
    float step = memory[1], left = memory[2];
    if (target != memory[0] && !settling) step = (target - (memory[0] - step * left)) / op.size, left = op.size;
    FOR_VECTORS(t, frames) store(y + t, splat(target));
    for (int t = 0; t < frames && t < left; t++) y[t] = target - step * (left - 1 - t);
    memory[0] = target, memory[1] = step, memory[2] = left > frames ? left - frames : 0;
  }
}

KERNEL(meter) {
  double energy = 0, peak = (double)state[1] * op.size / (op.size + frames);
  FOR(channel, op.inputs) FOR(t, frames) {
    double x = __builtin_fabs(a[channel * op.a_stride + t]);
    energy += x * x;
    if (x > peak) peak = x;
  }
  state[0] = flushed(((double)state[0] * op.size + energy / op.inputs) / (op.size + frames));
  state[1] = flushed(peak);
}

// ---- Convolution

// PAD frames of `rows` output channels, summed in registers `columns` vectors at a time.
INLINE void tile(const int rows, const int columns, Operation op, float *y, const float *x, int stride,
                 int oldest, const float *bias, const float *weights) {
  int row_weights = op.taps * op.inputs;
  for (int t = 0; t < PAD; t += columns * LANES) {
    Vector sums[rows * columns];
    UNROLLED FOR(k, rows * columns) sums[k] = splat(0);
    const float *w = weights;
    for (int tap = 0, position = oldest; tap < op.taps; tap++) {
      const float *source = x + position + t;
      for (const float *end = w + op.inputs; w != end; w++, source += stride) {
        UNROLLED FOR(k, rows * columns) sums[k] += splat(w[k / columns * row_weights]) * load(source + k % columns * LANES);
      }
      if ((position += op.dilation) >= op.size) position -= op.size;
    }
    UNROLLED FOR(k, rows * columns) store(y + k / columns * op.out_stride + t + k % columns * LANES, sums[k] + bias[k / columns]);
  }
}

KERNEL(conv) {
  const float *x = a;
  int stride = op.a_stride, oldest = 0, ring = op.size, per_group = op.channels / op.groups;
  if (ring) {
    int32_t *position = (int32_t *)state, first = *position;
    FOR(channel, op.inputs * op.groups) {
      const float *source = a + channel * op.a_stride;
      float *history = state + GROUP + channel * op.row;
      if (settling && op.mode) FOR_VECTORS(t, op.row) store(history + t, splat(source[0]));
      if (!settling) FOR_VECTORS(t, frames) {
        int place = first + t < ring ? first + t : first + t - ring;
        store(history + place, load(source + t));
        if (place < op.row - ring - GROUP) store(history + place + ring, load(source + t));
        if (place > ring - LANES) store(history + place - ring, load(source + t));
      }
    }
    x = state + GROUP, stride = op.row, oldest = (first + ring - (op.taps - 1) * op.dilation) % ring;
    *position = (first + frames) % ring;
  }
  for (int t = 0; t < frames; t += PAD) FOR(group, op.groups) {
    int start = oldest + t >= ring ? oldest + t - ring : oldest + t, end = (group + 1) * per_group;
    const float *inputs = x + group * op.inputs * stride;
    for (int channel = group * per_group; channel < end;) {
      const float *taps = weights + op.channels + channel * op.taps * op.inputs;
      float *y = out + channel * op.out_stride + t;
      if (channel + 4 <= end) tile(4, 2, op, y, inputs, stride, start, weights + channel, taps), channel += 4;
      else tile(1, 8, op, y, inputs, stride, start, weights + channel, taps), channel += 1;
    }
  }
}

// ---- Recurrent cells

KERNEL(recurrent) {
  int hidden = op.channels, sources = 1 + hidden + op.inputs;
  float *h = state, *cell = state + op.size, *new_h = state + 2 * op.size;
  if (settling) FOR(k, 2 * op.size) state[k] = weights[k];
  FOR(t, frames) {
    for (int unit = 0; unit < hidden && !settling; unit += 2 * LANES) {  // half a run: 8 sums
      const float *w = weights + 2 * op.size + unit / GROUP * 4 * GROUP * sources + unit % GROUP;
      Vector sums[8];
      UNROLLED FOR(k, 8) sums[k] = load(w + k % 4 * GROUP + k / 4 * LANES);
      FOR(j, hidden + op.inputs) {
        Vector source = splat(*(j < hidden ? h + j : a + (j - hidden) * op.a_stride + t));
        w += 4 * GROUP;
        UNROLLED FOR(k, 8) sums[k] += source * load(w + k % 4 * GROUP + k / 4 * LANES);
      }
      UNROLLED FOR(half, 2) {
        Vector *g = sums + 4 * half;
        int at = unit + half * LANES;
        if (op.mode == LSTM) {
          store(cell + at, gate(g[1]) * load(cell + at) + gate(g[0]) * tanh4(g[2]));
          store(new_h + at, gate(g[3]) * tanh4(load(cell + at)));
        } else if (op.mode == GRU) {
          Vector fresh = tanh4(gate(g[0]) * g[3] + g[2]);
          store(new_h + at, gate(g[1]) * (load(h + at) - fresh) + fresh);
        } else {
          store(new_h + at, tanh4(g[0]));
        }
      }
    }
    if (!settling) FOR_VECTORS(unit, hidden) store(h + unit, load(new_h + unit));
    FOR(unit, hidden) out[unit * op.out_stride + t] = h[unit];
  }
  FOR(k, 2 * op.size) state[k] = flushed(state[k]);
}

// ---- Partitioned convolution. A complex array is `size` real parts, then `size` imaginary ones.

typedef struct { Vector re, im; } Complex;

INLINE Complex get(const float *z, int size) { return (Complex){load(z), load(z + size)}; }
INLINE void put(float *z, int size, Complex x) { store(z, x.re), store(z + size, x.im); }
INLINE Complex plus(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }
INLINE Complex minus(Complex a, Complex b) { return (Complex){a.re - b.re, a.im - b.im}; }
INLINE Complex times(Complex a, Complex b) { return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
INLINE Complex conjugate(Complex a) { return (Complex){a.re, -a.im}; }

static void dft16(float *re, float *im, int size, const float *matrix) {
  for (int start = 0; start < size; start += GROUP) {
    Complex sums[4] = {0};
    FOR(k, GROUP) {
      Complex x = {splat(re[start + k]), splat(im[start + k])};
      UNROLLED FOR(j, 4) sums[j] = plus(sums[j], times(x, get(matrix + k * GROUP + j * LANES, GROUP * GROUP)));
    }
    UNROLLED FOR(j, 4) store(re + start + j * LANES, sums[j].re), store(im + start + j * LANES, sums[j].im);
  }
}

static void forward(float *z, int size, const float *twiddles, const float *matrix) {
  for (int half = size / 2; half >= GROUP; half /= 2)
    for (float *p = z; p < z + size; p += 2 * half) FOR_VECTORS(j, half) {
      Complex u = get(p + j, size), v = get(p + j + half, size);
      put(p + j, size, plus(u, v)), put(p + j + half, size, times(minus(u, v), get(twiddles + half + j, size)));
    }
  dft16(z, z + size, size, matrix);
}

static void inverse(float *z, int size, const float *twiddles, const float *matrix) {
  dft16(z + size, z, size, matrix);
  for (int half = GROUP; half < size; half *= 2)
    for (float *p = z; p < z + size; p += 2 * half) FOR_VECTORS(j, half) {
      Complex u = get(p + j, size), v = times(get(p + j + half, size), conjugate(get(twiddles + half + j, size)));
      put(p + j, size, plus(u, v)), put(p + j + half, size, minus(u, v));
    }
}

KERNEL(spectral) {
  int size = op.size, count = op.taps;
  const float *twist = weights, *twiddles = weights + 2 * size, *matrix = weights + 4 * size;
  const float *spectra = matrix + 2 * GROUP * GROUP;
  float *gathered = state + GROUP, *past = gathered + op.inputs * size, *outputs = past + 2 * size * op.inputs * count;
  int32_t *counters = (int32_t *)state, filled = counters[0], newest = counters[1], done = counters[2];
  for (int t = 0; t < frames;) {
    int run = frames - t < size - filled ? frames - t : size - filled;
    FOR(i, op.inputs) FOR(j, run) gathered[i * size + filled + j] = a[i * op.a_stride + t + j];
    FOR(o, op.channels) FOR(j, run) out[o * op.out_stride + t + j] = outputs[(4 * o + 2) * size + filled + j];
    t += run, filled += run;
    if (filled == size) FOR(i, op.inputs) {
      float *z = past + 2 * size * (i * count + newest);
      FOR_VECTORS(j, size) put(z + j, size, times((Complex){load(gathered + i * size + j), splat(0)}, get(twist + j, size)));
      forward(z, size, twiddles, matrix);
    }
    for (; done < count * filled / size; done++) FOR(o, op.channels) FOR(i, op.inputs) {
      int piece = count - 1 - done;
      const float *kernel = spectra + 2 * size * ((o * op.inputs + i) * count + piece);
      const float *x = past + 2 * size * (i * count + (newest + count - piece) % count);
      float *sums = outputs + 4 * size * o;
      FOR_VECTORS(j, size) put(sums + j, size, plus(get(sums + j, size), times(get(x + j, size), get(kernel + j, size))));
    }
    if (filled < size) continue;
    FOR(o, op.channels) {
      float *sums = outputs + 4 * size * o, *sound = sums + 2 * size;
      inverse(sums, size, twiddles, matrix);
      FOR_VECTORS(j, size) {
        Complex y = times(get(sums + j, size), conjugate(get(twist + j, size)));
        put(sound + j, size, (Complex){y.re + load(sound + size + j), y.im}), put(sums + j, size, (Complex){0});
      }
    }
    filled = done = 0, newest = (newest + 1) % count;
  }
  counters[0] = filled, counters[1] = newest, counters[2] = done;
}

// ---- Filters and delays, with their state in float64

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
      out[channel * op.out_stride + t] = op.mode == 0 ? low : op.mode == 1 ? high : damping * band;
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
      lines[i * op.size + position] = ceiling > 0 ? ceiling * tanh4(splat(value / ceiling))[0] : value;
    }
    position = position + 1 < op.size ? position + 1 : 0;
  }
  FOR(k, 2 * op.taps * count) memory[k] = flushed(memory[k]);
  *(int32_t *)state = position;
}

// ---- Converters

INLINE uint32_t hash32(uint32_t x) {
  x = (x ^ (x >> 16)) * 0x7FEB352Du;
  x = (x ^ (x >> 15)) * 0x846CA68Bu;
  return x ^ (x >> 16);
}

KERNEL(dither) {
  const int32_t *numbers = (const int32_t *)weights, *taps = numbers + 4, *keys = taps + op.taps;
  int32_t shift = numbers[1], low = numbers[2], high = numbers[3];
  int32_t *sums = (int32_t *)state + GROUP, *white = sums + op.out_stride;
  uint32_t frame = *(uint32_t *)state;
  FOR(channel, op.channels) {
    uint32_t key = keys[channel];
    FOR(t, op.taps + frames) {
      uint32_t bits = hash32(hash32(frame + t - op.taps) ^ key);
      white[t] = (bits & 255) + (bits >> 8 & 255) - 255;
    }
    FOR_VECTORS(t, frames) {
      Integers sum = wasm_i32x4_trunc_sat_f32x4((v128_t)round_down(clip(load(a + t) * weights[0], -0x1p30f, 0x1p30f)));
      FOR(j, op.taps) sum += taps[j] * wasm_v128_load(white + op.taps - j + t);
      sum = (sum + (1 << shift >> 1)) >> shift;
      sum = wasm_i32x4_min(wasm_i32x4_max(sum, wasm_i32x4_splat(low)), wasm_i32x4_splat(high));
      store(out + channel * op.out_stride + t, __builtin_convertvector(sum, Vector));
    }
  }
  *(uint32_t *)state = frame + frames;
}

KERNEL(resample) {
  int32_t *position = (int32_t *)state;
  FOR(channel, op.channels) {
    float *history = state + GROUP + channel * op.row;
    FOR(t, arrived) history[op.taps + t] = a[channel * op.a_stride + t];
    FOR(t, frames) {
      int time = *position + op.up + t * op.down;
      const float *x = history + time / op.up, *phase = weights + time % op.up * op.taps;
      Vector sums[4] = {0};
      for (int k = 0; k < op.taps; k += GROUP) UNROLLED FOR(j, 4) sums[j] += load(phase + k + j * LANES) * load(x + k + j * LANES);
      Vector sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
      out[channel * op.out_stride + t] = (sum[0] + sum[2]) + (sum[1] + sum[3]);
    }
    FOR(k, op.taps) history[k] = history[arrived + k];
  }
  *position += frames * op.down - arrived * op.up;
}

// ---- One block, of at most 128 frames

static __typeof__(unary) *const KERNELS[] = {
    [GLIDE] = glide, [METER] = meter, [CONSTANT] = constant, [REST] = rest, [COPY] = copy, [UNARY] = unary,
    [BINARY] = binary, [CONV] = conv, [RECURRENT] = recurrent, [SPECTRAL] = spectral, [BIQUAD] = biquad,
    [FILTER] = state_variable_filter, [ENVELOPE] = envelope, [FEEDBACK] = feedback, [DITHER] = dither,
    [RESAMPLE] = resample};

__attribute__((export_name("run")))
void run(const Operation *table, int rows, const float *weights, float *signals, float *state, int32_t *counts,
         int block_frames, int settling) {
  counts[0] = block_frames;
  for (const Operation *op = table; op < table + rows; op++) {
    if (op->fixed && !settling) continue;
    int frames = op->fixed ? op->out_stride : counts[op->clock], arrived = counts[op->input_clock];
    if (op->code == CLOCK && settling) {
      counts[op->clock] = 1;
    } else if (op->code == CLOCK) {
      int32_t *ahead = (int32_t *)(state + op->state);
      counts[op->clock] = (arrived * op->up - *ahead + op->down - 1) / op->down;
      *ahead += counts[op->clock] * op->down - arrived * op->up;
    } else if (settling && op->code >= SPECTRAL) {
      FOR(channel, op->channels) signals[op->out + channel * op->out_stride] = 0;
    } else {
      KERNELS[op->code](*op, frames, arrived, settling, signals + op->out, signals + op->a, signals + op->b,
                        signals + op->c, weights + op->weights, state + op->state);
    }
  }
}
