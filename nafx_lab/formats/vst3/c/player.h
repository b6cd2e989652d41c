// The sound's way through the plugin. It knows nothing of VST 3.
//
//   input ─┬─ input gain ── effect ──┬─ mix ── output gain ── output
//          └─ delay by the latency ──┘
#pragma once

#include "effect.h"

typedef struct Player Player;

// `values` has one number for each parameter. Only these two functions touch the heap.
Player *new_player(const Effect *effect, const Program *program, const float *values);  // or NULL
void delete_player(Player *player);

// Forget all that has been played.
void rewind_player(Player *player);

// Where in the song the next frame lies. An LFO then has the same phase at that place, wherever
// playing began. While the song stands still, LFOs run on.
void follow_song(Player *player, bool playing, double frame);

// Play up to BLOCK frames of one or two channels. The outputs may be the inputs.
void play(Player *player, const float *values, const float *const *inputs, int input_count,
          float *const *outputs, int output_count, int frames);
