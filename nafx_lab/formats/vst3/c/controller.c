// IEditController: the parameters' names, and a knob's position as a value and as text.

#include "faces.h"

#define SELF PLUGIN_OF(self, controller)
UNKNOWN_METHODS_OF(controller)

// ---- Positions and values

static double position_to_value(void *self, uint32_t id, double position) {
  int index = parameter_index(SELF, id);
  return index < 0 ? position : value_at(SELF, index, position);
}

static double value_to_position(void *self, uint32_t id, double value) {
  int index = parameter_index(SELF, id);
  return index < 0 ? value : position_of(SELF, index, value);
}

static double get_position(void *self, uint32_t id) {
  int index = parameter_index(SELF, id);
  return index < 0 ? 0 : SELF->knobs[index].position;
}

// Only for the eye. The same change reaches the ear with a block of sound, at its exact frame.
static Result set_position(void *self, uint32_t id, double position) {
  int index = parameter_index(SELF, id);
  if (index < 0 || position != position) return BAD_ARGUMENT;
  show_knob(SELF, index, position);
  return OK;
}

// ---- Text. The C library's would follow the host's language, and Windows has none here.

static void write_number(double value, int decimals, Wide *text) {
  double scaled = __builtin_fabs(value);
  FOR(n, decimals) scaled *= 10;
  int64_t digits = scaled + 0.5;
  if (value < 0 && digits) *text++ = '-';
  Wide backwards[24];
  int length = 0;
  for (; digits || length <= decimals; digits /= 10) backwards[length++] = '0' + digits % 10;
  while (length--) {
    *text++ = backwards[length];
    if (length && length == decimals) *text++ = '.';
  }
  *text = 0;
}

// Takes "-3.5", "0,25", "2k" and "440 Hz".
static bool read_number(const Wide *text, double *value) {
  double number = 0, divisor = 1;
  bool any_digit = false, after_point = false;
  while (*text == ' ') text++;
  double sign = *text == '-' ? -1 : 1;
  if (*text == '-' || *text == '+') text++;
  for (;; text++) {
    if (*text >= '0' && *text <= '9') number = 10 * number + (*text - '0'), divisor *= after_point ? 10 : 1, any_digit = true;
    else if ((*text == '.' || *text == ',') && !after_point) after_point = true;
    else break;
  }
  while (*text == ' ') text++;
  *value = sign * number / divisor * (*text == 'k' ? 1000 : 1);
  return any_digit;
}

static Result position_to_text(void *self, uint32_t id, double position, Wide *text) {
  int index = parameter_index(SELF, id);
  if (index < 0 || !text) return BAD_ARGUMENT;
  double value = value_at(SELF, index, position);
  if (index == BYPASS) COPY_TEXT(text, value ? "On" : "Off");
  else write_number(value, SELF->effect.parameters[index].decimals, text);
  return OK;
}

static Result text_to_position(void *self, uint32_t id, const Wide *text, double *position) {
  int index = parameter_index(SELF, id);
  double value;
  if (index < 0 || !text || !position) return BAD_ARGUMENT;
  if (index == BYPASS && (text[0] == 'O' || text[0] == 'o')) value = text[1] == 'n' || text[1] == 'N';
  else if (!read_number(text, &value)) return NO;
  *position = position_of(SELF, index, value);
  return OK;
}

// ---- The rest

static int32_t parameter_count(void *self) { return SELF->effect.header->parameter_count; }

static Result parameter_info(void *self, int32_t index, ParameterInfo *info) {
  if (!info || index < 0 || index >= parameter_count(self)) return BAD_ARGUMENT;
  const Parameter *p = SELF->effect.parameters + index;
  *info = (ParameterInfo){p->id, .steps = index == BYPASS, .default_position = position_of(SELF, index, p->initial),
                          .flags = CAN_AUTOMATE | (index == BYPASS ? IS_BYPASS : 0)};
  COPY_TEXT(info->name, p->name);
  COPY_TEXT(info->short_name, p->name);
  COPY_TEXT(info->unit, p->unit);
  return OK;
}

static Result set_component_state(void *self, Stream *stream) { return load_state(SELF, stream); }
static Result no_state_of_its_own(void *self, Stream *stream) { return OK; }
static Result no_need_of(void *self, void *hosts_object) { return OK; }
static Result terminate(void *self) { return OK; }
static void *create_view(void *self, const char *name) { return 0; }  // The host draws the knobs.

ControllerMethods CONTROLLER = {
    controller_query, controller_add_ref, controller_release, no_need_of, terminate, set_component_state,
    no_state_of_its_own, no_state_of_its_own, parameter_count, parameter_info, position_to_text, text_to_position,
    position_to_value, value_to_position, get_position, set_position, no_need_of, create_view};
