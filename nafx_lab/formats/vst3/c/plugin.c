// An instance's life: who uses it, and whether it is switched on.

#include "plugin.h"
#include "system.h"

Result find_face(Plugin *plugin, const Id *id, void **found) {
  if (!found) return BAD_ARGUMENT;
  *found = 0;
  if (is_id(id, UNKNOWN_ID) || is_id(id, PLUGIN_BASE_ID) || is_id(id, COMPONENT_ID)) *found = &plugin->component;
  if (is_id(id, PROCESSOR_ID)) *found = &plugin->processor;
  if (is_id(id, CONTROLLER_ID)) *found = &plugin->controller;
  if (is_id(id, REQUIREMENTS_ID)) *found = &plugin->requirements;
  if (*found) plugin->users++;
  return *found ? OK : NO_INTERFACE;
}

uint32_t release_plugin(Plugin *plugin) {
  uint32_t users = --plugin->users;
  if (users) return users;
  delete_player(plugin->player);
  deallocate(plugin->effect.header);
  deallocate(plugin);
  return 0;
}

// A host switches a plugin on while no sound plays, so this is the time to take memory.
Result activate(Plugin *plugin, bool on) {
  delete_player(plugin->player);
  plugin->player = 0;
  plugin->active = on;
  if (!on || !plugin->program) return OK;  // At a rate that we refused, the sound passes unchanged.
  FOR(n, plugin->effect.header->parameter_count) {
    turn_knob(plugin, n, plugin->knobs[n].position);
    plugin->values[n] = plugin->knobs[n].value;
  }
  plugin->player = new_player(&plugin->effect, plugin->program, plugin->values);
  return plugin->player ? OK : OUT_OF_MEMORY;
}
