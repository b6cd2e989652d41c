#include "player.h"

#include "denormals.h"
#include "functions.h"
#include "system.h"

#define GLIDE_S 0.02f  // as for the effect's own controls
#define LOUDEST 1e4f   // 80 dB over full scale: no sound is louder, and squares of it stay finite

typedef struct { float target, step; int frames_left; } Gain;

struct Player {
  const Effect *effect;
  const Program *program;
  Executor *run;
  bool started;       // Has a frame been played since it was made?
  float *signals;     // These begin with the controls' values.
  float *states[2];   // A mono effect plays each side of a stereo track with a state of its own.
  float *settled;     // the state on silence
  float *delayed[2];  // rings of the dry sound, `latency` + BLOCK long
  int position;       // in those rings
  bool following;     // Is the song playing?
  bool jumped;        // Have the LFOs yet to be set to its position?
  bool out_of_step;   // Will they need that after this block too?
  double song_frame, last_told;
  Gain input_gain, wet_gain, dry_gain;
  float feed[2][BLOCK], wet[2][BLOCK], gains[3][BLOCK];
  int32_t counts[MAX_CLOCKS];
};

// ---- Gains that glide

static float db_to_gain(float db) { return exp_plus(splat(db * 0.1151292546f), 0)[0]; }

static void glide(Player *p, Gain *gain, float target, float *out, int frames) {
  if (target != gain->target && p->started) {
    int length = GLIDE_S * p->program->sample_rate;
    gain->step = (target - (gain->target - gain->step * gain->frames_left)) / length;
    gain->frames_left = length;
  }
  gain->target = target;
  FOR(t, frames) out[t] = target - gain->step * (gain->frames_left > t ? gain->frames_left - 1 - t : 0);
  gain->frames_left = gain->frames_left > frames ? gain->frames_left - frames : 0;
}

// ---- The effect

static const Operation *table_of(const Player *p) { return p->effect->operations + p->program->first_row; }

// Returns false if the effect has overflowed.
static bool run_rows(Player *p, int first, int end, float *state, int frames, int settling) {
  return p->run(table_of(p) + first, end - first, p->effect->weights, p->signals, state, p->counts, frames, settling);
}

static bool run(Player *p, float *state, int frames, int settling) { return run_rows(p, 0, p->program->rows, state, frames, settling); }

// ---- The song's position

void follow_song(Player *p, bool playing, double frame) {
  // Some hosts round their positions, and some tell the same one with every block.
  bool stuck = p->following && frame == p->last_told;
  if (playing && !stuck) {
    p->jumped |= !p->following || __builtin_fabs(frame - p->song_frame) > 2;
    p->song_frame = frame;
  }
  p->jumped &= playing;
  p->following = playing, p->last_told = frame;
}

// As `run`, but it stops before each oscillator, whose rate is known by then, to set its phase.
static bool run_after_a_jump(Player *p, float *state, int frames) {
  const Operation *table = table_of(p);
  double time_s = (p->song_frame + p->program->warm_up) / p->program->sample_rate;
  bool moves = false, finite = true;
  FOR(row, p->program->rows) moves |= table[row].code == OSCILLATOR;
  // The knobs jump with the song: a rate that still glides would give the wrong phase.
  if (moves) FOR(row, p->program->rows) if (table[row].code == GLIDE) {
    FOR(n, 4 * table[row].channels) state[table[row].state + n] = 0;
    run_rows(p, row, row + 1, state, 1, true);
  }
  int done = 0;
  FOR(row, p->program->rows) if (table[row].code == OSCILLATOR) {
    const Operation *op = table + row;
    finite &= run_rows(p, done, row, state, frames, false), done = row;
    p->out_of_step |= !p->counts[op->clock];  // At a lower sample rate, a short block may have no frame.
    FOR(c, op->channels) ((double *)(state + op->state))[c] = p->signals[op->a + c * op->a_stride] * time_s;
  }
  return run_rows(p, done, p->program->rows, state, frames, false) && finite;
}

// ---- Playing

// Returns whether any control has moved.
static bool set_controls(Player *p, const float *values) {
  bool moved = false;
  FOR(n, p->effect->header->parameter_count - FIRST_CONTROL) {
    moved |= p->signals[n] != values[FIRST_CONTROL + n];
    p->signals[n] = values[FIRST_CONTROL + n];
  }
  return moved;
}

static void rewind_side(Player *p, int side) { FOR(n, p->program->state_size) p->states[side][n] = p->settled[n]; }

void rewind_player(Player *p) {
  p->jumped = p->following;
  FOR(side, 2) {
    rewind_side(p, side);
    FOR(t, p->program->latency + BLOCK) p->delayed[side][t] = 0;
  }
}

static void run_silence(Player *p, int frames, int settling) {
  FOR(n, p->effect->header->in_channels * BLOCK) p->signals[p->program->input + n] = 0;
  run(p, p->settled, frames, settling);
}

// Find where the effect rests on silence, so that it starts with no thump.
static void settle(Player *p) {
  FOR(n, p->program->state_size) p->settled[n] = 0;
  run_silence(p, 1, true);
  for (int left = p->program->warm_up; left > 0; left -= BLOCK) run_silence(p, left < BLOCK ? left : BLOCK, false);
  rewind_player(p);
}

// From `feed` to `wet`, starting at channel `side`. An effect that overflows is silent and starts again.
static void play_side(Player *p, int side, int frames) {
  const Header *header = p->effect->header;
  float *in = p->signals + p->program->input, *out = p->signals + p->program->output;
  FOR(c, header->in_channels) FOR(t, frames) in[c * BLOCK + t] = p->feed[side + c][t];
  int finite = p->jumped ? run_after_a_jump(p, p->states[side], frames) : run(p, p->states[side], frames, false);
  FOR(c, header->out_channels) FOR(t, frames) finite &= is_finite(out[c * BLOCK + t]);
  FOR(c, header->out_channels) FOR(t, frames) p->wet[side + c][t] = finite ? out[c * BLOCK + t] : 0;
  if (!finite) rewind_side(p, side), p->out_of_step = true;
}

static void to_mean(float sides[2][BLOCK], int frames) { FOR(t, frames) sides[0][t] = 0.5f * (sides[0][t] + sides[1][t]); }

// Both sides of `wet` from both sides of `feed`, with the channels fitted as in engine/stream.py.
static void play_effect(Player *p, int input_count, int frames) {
  int in_channels = p->effect->header->in_channels, out_channels = p->effect->header->out_channels;
  if (in_channels < out_channels) to_mean(p->feed, frames);
  play_side(p, 0, frames);
  if (in_channels == 1 && out_channels == 1 && input_count == 2) play_side(p, 1, frames);
  else if (out_channels == 1) FOR(t, frames) p->wet[1][t] = p->wet[0][t];
  p->jumped = p->following && p->out_of_step, p->out_of_step = false;
  p->song_frame += frames;
}

// ---- The whole way

static float limited(float x, float limit) { return x > limit ? limit : x < -limit ? -limit : x; }

void play(Player *p, const float *values, const float *const *inputs, int input_count,
          float *const *outputs, int output_count, int frames) {
  FloatMode hosts_mode = swap_float_mode(FLUSHING);
  // A host may tell where the knobs stand only with the first block.
  if (set_controls(p, values) && !p->started) settle(p);
  float level = db_to_gain(values[OUTPUT_GAIN_DB]), mix = values[MIX_PERCENT] / 100;
  float *input_gain = p->gains[0], *wet_gain = p->gains[1], *dry_gain = p->gains[2];
  glide(p, &p->input_gain, db_to_gain(values[INPUT_GAIN_DB]), input_gain, frames);
  glide(p, &p->wet_gain, values[BYPASS] ? 0 : level * mix, wet_gain, frames);
  glide(p, &p->dry_gain, values[BYPASS] ? 1 : level * (1 - mix), dry_gain, frames);
  p->started = true;

  int ring = p->program->latency + BLOCK;
  FOR(side, 2) {
    const float *input = inputs[side < input_count ? side : 0];
    for (int t = 0, place = p->position; t < frames; t++, place = place + 1 < ring ? place + 1 : 0) {
      p->delayed[side][place] = is_finite(input[t]) ? limited(input[t], LOUDEST) : 0;
      p->feed[side][t] = p->delayed[side][place] * input_gain[t];
    }
  }
  play_effect(p, input_count, frames);  // Also in bypass, so that it comes back in the middle of its sound.
  if (output_count == 1) to_mean(p->wet, frames);
  FOR(side, output_count) {
    for (int t = 0, place = (p->position + BLOCK) % ring; t < frames; t++, place = place + 1 < ring ? place + 1 : 0) {
      outputs[side][t] = wet_gain[t] * limited(p->wet[side][t], 1e30f) + dry_gain[t] * p->delayed[side][place];
    }
  }
  p->position = (p->position + frames) % ring;
  swap_float_mode(hosts_mode);
}

static float *floats(size_t count) { return allocate(count * sizeof(float)); }

Player *new_player(const Effect *effect, const Program *program, const float *values) {
  Player *p = allocate(sizeof *p);
  if (!p) return 0;
  p->effect = effect, p->program = program, p->run = nafx_fastest_executor();
  bool made = (p->signals = floats(program->signals_size)) && (p->settled = floats(program->state_size));
  FOR(side, 2) {
    made = made && (p->states[side] = floats(program->state_size)) && (p->delayed[side] = floats(program->latency + BLOCK));
  }
  if (!made) {
    delete_player(p);
    return 0;
  }
  FloatMode hosts_mode = swap_float_mode(FLUSHING);
  set_controls(p, values);
  settle(p);
  swap_float_mode(hosts_mode);
  return p;
}

void delete_player(Player *p) {
  if (!p) return;
  FOR(side, 2) deallocate(p->states[side]), deallocate(p->delayed[side]);
  deallocate(p->signals), deallocate(p->settled), deallocate(p);
}
