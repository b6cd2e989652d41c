// IAudioProcessor: the sample rate, mono or stereo, and each block of sound with its automation.

#include "faces.h"

#define SELF PLUGIN_OF(self, processor)
UNKNOWN_METHODS_OF(processor)
UNKNOWN_METHODS_OF(requirements)

enum { SHORTEST_PIECE = 32 };  // Dense automation must not cut a block into costly single frames.
static const float SILENCE[BLOCK];

static bool is_one_speaker(uint64_t speakers) { return speakers && !(speakers & (speakers - 1)); }

// Mono, stereo, or mono into stereo. After a refusal the host asks what we have instead.
static Result set_speakers(void *self, uint64_t *inputs, int32_t input_count, uint64_t *outputs, int32_t output_count) {
  if (!inputs || !outputs || input_count != 1 || output_count != 1) return NO;
  bool fits = *outputs == STEREO ? *inputs == STEREO || is_one_speaker(*inputs)
                                 : is_one_speaker(*inputs) && is_one_speaker(*outputs);
  SELF->speakers[INWARDS] = fits ? *inputs : STEREO;
  SELF->speakers[OUTWARDS] = fits ? *outputs : STEREO;
  return fits ? OK : NO;
}

static Result get_speakers(void *self, int32_t direction, int32_t index, uint64_t *speakers) {
  if (!speakers || index != 0 || (direction != INWARDS && direction != OUTWARDS)) return BAD_ARGUMENT;
  *speakers = SELF->speakers[direction];
  return OK;
}

static Result can_process(void *self, int32_t sample_size) { return sample_size == FLOAT_32 ? OK : NO; }
static uint32_t latency_frames(void *self) { return SELF->program ? SELF->program->latency : 0; }
static uint32_t tail_frames(void *self) { return SELF->program ? SELF->program->tail : 0; }

static Result setup_processing(void *self, ProcessSetup *setup) {
  if (!setup) return BAD_ARGUMENT;
  if (setup->sample_size != FLOAT_32) return NO;
  const Program *before = SELF->program;
  SELF->program = program_at(&SELF->effect, setup->sample_rate);
  bool stale = SELF->active && SELF->program != before;  // The host forgot to switch us off.
  Result result = stale ? activate(SELF, true) : OK;
  return SELF->program ? result : NO;
}

static Result set_processing(void *self, uint8_t on) {
  if (on && SELF->player) rewind_player(SELF->player);
  return OK;
}

// Turn the knobs for all automation up to frame `now`. Returns the frame of the next point, or `end`.
static int32_t follow_automation(Plugin *plugin, Changes *changes, int32_t now, int32_t end) {
  int32_t queue_count = changes ? (*changes)->queue_count(changes) : 0;
  FOR(n, queue_count) {
    Queue *queue = (*changes)->queue(changes, n);
    int index = queue ? parameter_index(plugin, (*queue)->parameter_id(queue)) : -1;
    if (index < 0) continue;
    int32_t *next = &plugin->knobs[index].next_point, count = (*queue)->point_count(queue), frame;
    double position;
    for (; *next < count && (*queue)->point(queue, *next, &frame, &position) == OK; ++*next) {
      if (frame > now) {
        end = frame < end ? frame : end;
        break;
      }
      turn_knob(plugin, index, position);
    }
  }
  return end;
}

// How many of a bus's first two channels are really there.
static int usable_channels(const Bus *bus, int32_t bus_count) {
  int count = 0;
  while (bus && bus_count > 0 && bus->channels && count < 2 && count < bus->channel_count && bus->channels[count]) count++;
  return count;
}

static void play_piece(Plugin *plugin, ProcessData *data, int start, int frames) {
  int input_count = usable_channels(data->inputs, data->input_count);
  int output_count = usable_channels(data->outputs, data->output_count);
  const float *inputs[2] = {SILENCE};
  float *outputs[2];
  FOR(side, input_count) inputs[side] = data->inputs->channels[side] + start;
  FOR(side, output_count) outputs[side] = data->outputs->channels[side] + start;
  if (output_count) data->outputs->silent_channels = 0;
  input_count = input_count ? input_count : 1;
  if (plugin->player) {
    FOR(n, plugin->effect.header->parameter_count) plugin->values[n] = plugin->knobs[n].value;
    play(plugin->player, plugin->values, inputs, input_count, outputs, output_count, frames);
  } else {  // A host that plays on after a refusal gets its own sound back.
    FOR(side, output_count) FOR(t, frames) outputs[side][t] = inputs[side < input_count ? side : 0][t];
  }
}

static Result process(void *self, ProcessData *data) {
  if (!data || (data->frames > 0 && data->sample_size != FLOAT_32)) return BAD_ARGUMENT;
  FOR(n, SELF->effect.header->parameter_count) SELF->knobs[n].next_point = 0;
  const Song *song = data->song;
  if (SELF->player && data->frames > 0) follow_song(SELF->player, song && song->flags & PLAYING, song ? song->frame : 0);
  for (int start = 0, frames; start < data->frames; start += frames) {
    int left = data->frames - start;
    frames = follow_automation(SELF, data->changes, start, start + (left < BLOCK ? left : BLOCK)) - start;
    if (frames < SHORTEST_PIECE) frames = left < SHORTEST_PIECE ? left : SHORTEST_PIECE;
    play_piece(SELF, data, start, frames);
  }
  follow_automation(SELF, data->changes, INT32_MAX, 0);  // A block of no frames may bring some too.
  return SELF->player || data->frames <= 0 ? OK : NO;
}

static uint32_t requirements(void *self) { return NEEDS_TRANSPORT_STATE; }

ProcessorMethods PROCESSOR = {
    processor_query, processor_add_ref, processor_release, set_speakers, get_speakers, can_process,
    latency_frames, setup_processing, set_processing, process, tail_frames};
RequirementsMethods REQUIREMENTS = {requirements_query, requirements_add_ref, requirements_release, requirements};
