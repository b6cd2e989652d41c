// The kernels check no bounds while they play. This proves beforehand that they need not: whatever
// the sound, each operation stays inside the signals and the weights, and inside its own state.
// Sizes are doubles here, so that no product of them can overflow.

#include "effect.h"
#include "system.h"

typedef struct { int32_t capacity, parent, up, down; } Clock;  // `up` frames for `down` of the parent's

// What an operation reads: channels of a, b and c, and words of weights and of state.
typedef struct { bool possible; double a, b, c, weights, state; } Needs;

static bool is_power_of_two(int32_t n) { return n > 0 && (n & (n - 1)) == 0; }

static bool ticks(const Clock *clocks, int clock, int parent, int up, int down) {
  return clock > 0 && clocks[clock].parent == parent && clocks[clock].up == up && clocks[clock].down == down;
}

static Needs needs(const Operation *op, const Clock *clocks) {
  double n = op->channels, inputs = op->inputs, taps = op->taps, size = op->size, block = op->out_stride;
  switch ((enum Code)op->code) {
    case CLOCK: return (Needs){true, .state = 1};
    case GLIDE: return (Needs){size > 0 && n <= op->out, .state = 4 * n};  // The targets lie before `out`.
    case CONSTANT: return (Needs){true, n, n, .weights = n};
    case REST: case UNARY: case BINARY: return (Needs){true, n, n};
    case COPY: return (Needs){inputs <= n, inputs, n - inputs};
    case CONV: {
      bool ring_fits = op->size % PAD == 0 && size >= (taps - 1) * op->dilation + block && op->row == size + block + GROUP;
      return (Needs){op->groups > 0 && inputs > 0 && taps > 0 && (size ? ring_fits : taps == 1), inputs * op->groups,
                     .weights = n * (1 + taps * inputs), .state = GROUP + inputs * op->groups * op->row};
    }
    case RECURRENT:
      return (Needs){op->size % GROUP == 0 && n <= size, inputs, .weights = size * (2 + 4 * (1 + n + inputs)), .state = 3 * size};
    case SPECTRAL:
      return (Needs){is_power_of_two(op->size) && size >= GROUP && taps > 0 && inputs > 0, inputs,
                     .weights = 2 * GROUP * GROUP + size * (4 + 2 * n * inputs * taps),
                     .state = GROUP + size * (inputs * (1 + 2 * taps) + 4 * n)};
    case BIQUAD: return (Needs){true, n, .weights = 12 * taps, .state = 4 * taps * n};
    case FILTER: return (Needs){true, n, n, n, .state = 4 * n};
    case ENVELOPE: return (Needs){true, n, n, n, .state = 2 * n};
    case FEEDBACK:
      return (Needs){size >= 6, n, n, n, .weights = 2 * (1 + 6 * taps + (op->mode ? n * n : 0)),
                     .state = GROUP + n * (2 + 4 * taps + size)};
    case DITHER: return (Needs){true, 1, .weights = 4 + taps + n, .state = GROUP + taps + 2 * block};
    case RESAMPLE: {  // It keeps its place in its input only if it goes at the pace of the two clocks.
      bool in_step = ticks(clocks, op->clock, op->input_clock, op->up, op->down) ||
                     ticks(clocks, op->input_clock, op->clock, op->down, op->up);
      return (Needs){in_step && op->taps % GROUP == 0 && op->row >= taps + clocks[op->input_clock].capacity, n,
                     .weights = taps * op->up, .state = GROUP + n * op->row};
    }
    case OSCILLATOR: return (Needs){size > 0, n, n, .weights = 3 + size, .state = 2 * n};
    case SWEEP: return (Needs){taps > 0 || size >= 6, n, n, n, .weights = 4, .state = GROUP + n * (2 * (3 + taps) + size)};
    case ECHOES: return (Needs){size >= 6, n, n, 3 * n, .weights = 2 * (1 + n * n), .state = GROUP + n * (6 + size)};
    case INPUT: case METER: break;  // Neither is exported.
  }
  return (Needs){false};
}

static bool add_clock(const Operation *op, Clock *clocks) {
  double ticks_in_a_block = (double)clocks[op->input_clock].capacity * op->up;
  if (clocks[op->clock].capacity || !op->up || !op->down || ticks_in_a_block > MAX_WORDS) return false;
  clocks[op->clock] = (Clock){op->out_stride, op->input_clock, op->up, op->down};
  return op->out_stride % PAD == 0 && (double)op->out_stride * op->down >= ticks_in_a_block;
}

static bool rows_fit(const Program *program, double place, double channels, double stride, double frames) {
  return place + (channels ? (channels - 1) * stride + frames : 0) <= program->signals_size;
}

static bool all_in_range(const void *numbers, size_t size) {
  FOR(n, (int)(size / 4)) if (((const uint32_t *)numbers)[n] > MAX_WORDS) return false;
  return true;
}

static bool operations_fit(const Effect *effect, const Program *program, Clock *clocks) {
  double state_used = 0;
  FOR(row, program->rows) {
    const Operation *op = effect->operations + program->first_row + row;
    if (!all_in_range(op, sizeof *op) || op->clock >= MAX_CLOCKS || op->input_clock >= MAX_CLOCKS) return false;
    if (!clocks[op->input_clock].capacity || (op->code == CLOCK && !add_clock(op, clocks))) return false;
    if (!op->out_stride || op->out_stride != clocks[op->clock].capacity) return false;
    if (op->fixed && (op->code < CONSTANT || op->code > BINARY)) return false;

    Needs need = needs(op, clocks);
    double block = op->out_stride;
    double read = op->code == REST ? 1 : op->code == RESAMPLE ? clocks[op->input_clock].capacity : block;
    bool signals_fit = rows_fit(program, op->out, op->channels, block, block) &&
                       rows_fit(program, op->a, need.a, op->a_stride, read) &&
                       rows_fit(program, op->b, need.b, op->b_stride, block) &&
                       rows_fit(program, op->c, need.c, op->c_stride, block) && (op->code != GLIDE || op->a == 0);
    bool weights_fit = op->weights % GROUP == 0 && op->weights + need.weights <= effect->header->weights_size;
    // State holds places in rings, which no other operation may overwrite.
    bool state_is_own = op->state % GROUP == 0 && op->state >= state_used;
    state_used = op->state + need.state;
    if (!need.possible || !signals_fit || !weights_fit || !state_is_own || state_used > program->state_size) return false;
  }
  return true;
}

bool stays_in_bounds(const Effect *effect, const Program *program) {
  const Header *header = effect->header;
  if (!all_in_range(program, offsetof(Program, tail)) || program->first_row + program->rows > header->row_count) return false;
  double minute = 60.0 * program->sample_rate;
  if (program->sample_rate < 1000 || program->sample_rate > 768000 || program->latency > minute || program->warm_up > minute) return false;
  if (program->signals_size % GROUP || program->state_size % GROUP) return false;
  if (header->parameter_count - FIRST_CONTROL > program->signals_size) return false;
  if (!rows_fit(program, program->input, header->in_channels, BLOCK, BLOCK)) return false;
  if (!rows_fit(program, program->output, header->out_channels, BLOCK, BLOCK)) return false;
  Clock *clocks = allocate(MAX_CLOCKS * sizeof(Clock));
  if (!clocks) return false;
  clocks[0].capacity = BLOCK;
  bool fit = operations_fit(effect, program, clocks);
  deallocate(clocks);
  return fit;
}
