/* Feeds the engine, block by block, with the table and the weights of this effect. */
#include "nafx_effect.h"

#include "nafx_engine.h"
#include "nafx_weights.h"

/* Returns 0 if the effect has overflowed. */
static int run(nafx_state *state, int frames, int settling) {
  Executor *executor = (Executor *)state->executor;
  return executor(table, sizeof table / sizeof *table, weights.floats, state->signals, state->memory, state->counts, frames, settling);
}

static void run_silence(nafx_state *state, int frames, int settling) {
  FOR(n, NAFX_IN_CHANNELS * BLOCK) state->signals[INPUT_PLACE + n] = 0;
  run(state, frames, settling);
}

static void settle(nafx_state *state) {
  FOR(n, NAFX_MEMORY_SIZE) state->memory[n] = 0;
  run_silence(state, 1, 1);
}

void nafx_init(nafx_state *state) {
  FloatMode callers_mode = swap_float_mode(FLUSHING);
  state->executor = (void (*)(void))nafx_fastest_executor();
  FOR(n, NAFX_SIGNALS_SIZE) state->signals[n] = 0;
  FOR(n, NAFX_CONTROLS) state->signals[n] = first_controls[n];
  settle(state);
  for (int left = WARM_UP_FRAMES; left > 0; left -= BLOCK) run_silence(state, left < BLOCK ? left : BLOCK, 0);
  swap_float_mode(callers_mode);
}

void nafx_set_control(nafx_state *state, int index, float value) {
  if (index >= 0 && index < NAFX_CONTROLS && is_finite(value)) state->signals[index] = value;
}

void nafx_process(nafx_state *state, const float *input, float *output, size_t frames) {
  FloatMode callers_mode = swap_float_mode(FLUSHING);
  float *in = state->signals + INPUT_PLACE, *out = state->signals + OUTPUT_PLACE;
  while (frames) {
    int count = frames < BLOCK ? (int)frames : BLOCK;
    FOR(t, count) FOR(c, NAFX_IN_CHANNELS) in[c * BLOCK + t] = is_finite(*input) ? *input : 0, input++;
    int finite = run(state, count, 0);
    FOR(c, NAFX_OUT_CHANNELS) FOR(t, count) finite &= is_finite(out[c * BLOCK + t]);
    FOR(t, count) FOR(c, NAFX_OUT_CHANNELS) *output++ = finite ? out[c * BLOCK + t] : 0;
    if (!finite) settle(state);
    frames -= count;
  }
  swap_float_mode(callers_mode);
}
