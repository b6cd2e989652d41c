// The faces that an instance shows to a host, each a VST 3 interface. They call the instance
// (plugin.h), and never each other. factory.c puts them together.
#pragma once

#include <stddef.h>

#include "plugin.h"

extern ComponentMethods COMPONENT;        // component.c: switching on, buses and saving
extern ProcessorMethods PROCESSOR;        // processor.c: the sound
extern RequirementsMethods REQUIREMENTS;  // processor.c
extern ControllerMethods CONTROLLER;      // controller.c: the knobs' names and text

// A host calls a face, which lies somewhere inside the plugin.
#define PLUGIN_OF(self, face) ((Plugin *)((char *)(self) - offsetof(Plugin, face)))
#define UNKNOWN_METHODS_OF(face)                                                                                    \
  static Result face##_query(void *self, const Id *id, void **found) { return find_face(PLUGIN_OF(self, face), id, found); } \
  static uint32_t face##_add_ref(void *self) { return ++PLUGIN_OF(self, face)->users; }                            \
  static uint32_t face##_release(void *self) { return release_plugin(PLUGIN_OF(self, face)); }

// For text that is plain ASCII, and fits.
#define COPY_TEXT(to, from) for (int n = 0; (to[n] = (from)[n]); n++)
