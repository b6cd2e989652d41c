// IComponent: switching on and off, the one input and one output, and saving.

#include "faces.h"

#define SELF PLUGIN_OF(self, component)
UNKNOWN_METHODS_OF(component)

static Result initialize(void *self, void *host) { return OK; }
static Result terminate(void *self) { return activate(SELF, false); }
static Result set_active(void *self, uint8_t on) { return activate(SELF, on); }
static Result controller_class_id(void *self, Id *id) { return NO; }  // It is this same object.
static Result set_io_mode(void *self, int32_t mode) { return NOT_IMPLEMENTED; }
static Result routing_info(void *self, void *from, void *to) { return NOT_IMPLEMENTED; }

// ---- Buses

static int32_t bus_count(void *self, int32_t medium, int32_t direction) {
  return medium == AUDIO && (direction == INWARDS || direction == OUTWARDS);
}

static Result activate_bus(void *self, int32_t medium, int32_t direction, int32_t index, uint8_t on) {
  return index == 0 && bus_count(self, medium, direction) ? OK : BAD_ARGUMENT;
}

static Result bus_info(void *self, int32_t medium, int32_t direction, int32_t index, BusInfo *info) {
  if (!info || index != 0 || !bus_count(self, medium, direction)) return BAD_ARGUMENT;
  *info = (BusInfo){AUDIO, direction, SELF->speakers[direction] == STEREO ? 2 : 1, .type = MAIN_BUS, .flags = ACTIVE_BY_DEFAULT};
  COPY_TEXT(info->name, direction == INWARDS ? "Input" : "Output");
  return OK;
}

static Result get_state(void *self, Stream *stream) { return save_state(SELF, stream); }
static Result set_state(void *self, Stream *stream) { return load_state(SELF, stream); }

ComponentMethods COMPONENT = {
    component_query, component_add_ref, component_release, initialize, terminate, controller_class_id,
    set_io_mode, bus_count, bus_info, routing_info, activate_bus, set_active, set_state, get_state};
