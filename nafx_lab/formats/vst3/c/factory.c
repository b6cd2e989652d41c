// Where a host comes in. It asks the library for a factory, the factory for the names of its
// plugins, and then for instances. Ours has one plugin, or none if the effect's file is not sound.

#include "faces.h"
#include "system.h"

typedef struct {
  FactoryMethods *methods;
  _Atomic uint32_t users;
  bool has_effect;
  Header header;
} Factory;

#define SELF ((Factory *)self)
#define VENDOR "nafx-lab"
#define CATEGORY "Audio Module Class"
#define VERSION "1.0.0"
#define SDK_VERSION "VST 3.7.0"

static uint32_t add_ref(void *self) { return ++SELF->users; }

static uint32_t release(void *self) {
  uint32_t users = --SELF->users;
  if (!users) deallocate(self);
  return users;
}

static Result query_interface(void *self, const Id *id, void **found) {
  if (!found) return BAD_ARGUMENT;
  bool ours = is_id(id, UNKNOWN_ID) || is_id(id, FACTORY_ID) || is_id(id, FACTORY_2_ID) || is_id(id, FACTORY_3_ID);
  if (ours) add_ref(self);
  *found = ours ? self : 0;
  return ours ? OK : NO_INTERFACE;
}

static Result factory_info(void *self, FactoryInfo *info) {
  if (!info) return BAD_ARGUMENT;
  *info = (FactoryInfo){VENDOR, .flags = UNICODE_NAMES};
  return OK;
}

static int32_t class_count(void *self) { return SELF->has_effect; }

static Id class_id(void *self) {
  const uint32_t *words = SELF->header.id;
  return ID(words[0], words[1], words[2], words[3]);
}

static Result class_info(void *self, int32_t index, ClassInfo *info) {
  if (!info || index != 0 || !class_count(self)) return BAD_ARGUMENT;
  *info = (ClassInfo){class_id(self), MANY_INSTANCES, CATEGORY};
  COPY_TEXT(info->name, SELF->header.name);
  return OK;
}

static Result class_info_2(void *self, int32_t index, ClassInfo2 *info) {
  if (!info) return BAD_ARGUMENT;
  *info = (ClassInfo2){.kinds = "Fx", VENDOR, VERSION, SDK_VERSION};
  return class_info(self, index, &info->basics);
}

static Result wide_class_info(void *self, int32_t index, WideClassInfo *info) {
  if (!info || index != 0 || !class_count(self)) return BAD_ARGUMENT;
  *info = (WideClassInfo){class_id(self), MANY_INSTANCES, CATEGORY, .kinds = "Fx", u"" VENDOR, u"" VERSION, u"" SDK_VERSION};
  COPY_TEXT(info->name, SELF->header.wide_name);
  return OK;
}

// Each instance reads the file for itself, so a new export is heard without restarting the host.
static Plugin *new_plugin(void) {
  Effect effect = load_effect();
  Plugin *plugin = effect.header ? allocate(sizeof(Plugin) + effect.header->parameter_count * sizeof(Knob)) : 0;
  if (!plugin) {
    deallocate(effect.header);
    return 0;
  }
  plugin->component = &COMPONENT, plugin->processor = &PROCESSOR;
  plugin->controller = &CONTROLLER, plugin->requirements = &REQUIREMENTS;
  plugin->users = 1;
  plugin->effect = effect;
  plugin->program = effect.programs;  // the effect's own rate, until the host names one
  plugin->speakers[INWARDS] = plugin->speakers[OUTWARDS] = STEREO;
  FOR(n, effect.header->parameter_count) turn_knob(plugin, n, position_of(plugin, n, effect.parameters[n].initial));
  return plugin;
}

static Result create_instance(void *self, const Id *wanted, const Id *interface_id, void **made) {
  if (!made) return BAD_ARGUMENT;
  *made = 0;
  if (!class_count(self) || !is_id(wanted, class_id(self))) return NO_INTERFACE;
  Plugin *plugin = new_plugin();
  if (!plugin) return NO;
  Result result = find_face(plugin, interface_id, made);
  release_plugin(plugin);
  return result;
}

static Result set_host(void *self, void *host) { return OK; }

static FactoryMethods FACTORY = {query_interface, add_ref, release, factory_info, class_count, class_info,
                                 create_instance, class_info_2, wide_class_info, set_host};

EXPORTED void *GetPluginFactory(void) {
  Factory *factory = allocate(sizeof *factory);
  if (!factory) return 0;
  factory->methods = &FACTORY;
  factory->users = 1;
  Header *header = load_effect().header;
  if (header) factory->has_effect = true, factory->header = *header;
  deallocate(header);
  return factory;
}

// Each system has its own greeting and farewell. We have nothing to do at either.
#if defined(_WIN32)
EXPORTED bool InitDll(void) { return true; }
EXPORTED bool ExitDll(void) { return true; }
#elif defined(__APPLE__)
EXPORTED bool bundleEntry(void *bundle) { return true; }
EXPORTED bool bundleExit(void) { return true; }
#else
EXPORTED bool ModuleEntry(void *library) { return true; }
EXPORTED bool ModuleExit(void) { return true; }
#endif
