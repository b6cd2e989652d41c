// One instance of the plugin. A host knows it by its faces (faces.h).
#pragma once

#include "player.h"

// The host's windows and its audio thread both use these, and neither may wait for the other.
typedef struct {
  _Atomic double position;  // as shown and saved, from 0 to 1
  _Atomic float value;      // as played, in the parameter's unit
  int32_t next_point;       // of its automation in this block
} Knob;

typedef struct {
  ComponentMethods *component;
  ProcessorMethods *processor;
  ControllerMethods *controller;
  RequirementsMethods *requirements;
  _Atomic uint32_t users;
  Effect effect;
  const Program *program;    // NULL at a sample rate that we cannot play
  bool active;
  Player *player;            // NULL unless it is active, and has a program
  uint64_t speakers[2];      // of the input and the output
  float values[MAX_PARAMETERS];  // the audio thread's own copy
  Knob knobs[];
} Plugin;

// plugin.c
Result find_face(Plugin *plugin, const Id *id, void **found);
uint32_t release_plugin(Plugin *plugin);
Result activate(Plugin *plugin, bool on);

// knobs.c
int parameter_index(const Plugin *plugin, uint32_t id);  // or -1
double value_at(const Plugin *plugin, int index, double position);
double position_of(const Plugin *plugin, int index, double value);
void show_knob(Plugin *plugin, int index, double position);  // for the eye
void turn_knob(Plugin *plugin, int index, double position);  // for the eye and the ear
Result save_state(Plugin *plugin, Stream *stream);
Result load_state(Plugin *plugin, Stream *stream);
