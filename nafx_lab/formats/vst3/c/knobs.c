// Where the knobs stand, and what a project saves of that.

#include "plugin.h"
#include "system.h"

// ---- Positions and values

static double from_0_to_1(double x) { return x > 0 ? (x < 1 ? x : 1) : 0; }

// Bends 0..1 onto 0..1, and 1 / taper bends it back. A taper of sqrt(high / low) puts the
// geometric mean in the middle, as on a logarithmic knob.
static double bend(double x, double taper) { return x / (x + taper * (1 - x)); }

int parameter_index(const Plugin *plugin, uint32_t id) {
  FOR(n, plugin->effect.header->parameter_count) if (plugin->effect.parameters[n].id == id) return n;
  return -1;
}

double position_of(const Plugin *plugin, int index, double value) {
  const Parameter *p = plugin->effect.parameters + index;
  return bend(from_0_to_1(((value == value ? value : p->initial) - p->low) / (p->high - p->low)), 1 / p->taper);
}

double value_at(const Plugin *plugin, int index, double position) {
  const Parameter *p = plugin->effect.parameters + index;
  if (index == BYPASS) return position >= 0.5;
  // Hosts round positions to floats. A knob that was left alone must still be exactly where it was.
  if (__builtin_fabs(position - position_of(plugin, index, p->initial)) < 1e-7) return p->initial;
  return p->low + (p->high - p->low) * bend(from_0_to_1(position), p->taper);
}

void show_knob(Plugin *plugin, int index, double position) { plugin->knobs[index].position = from_0_to_1(position); }

void turn_knob(Plugin *plugin, int index, double position) {
  if (position != position) return;  // NaN
  show_knob(plugin, index, position);
  plugin->knobs[index].value = value_at(plugin, index, position);
}

// ---- The saved state: values by id, not positions in order. A project then keeps its settings
// when the effect is exported again with other ranges, or with knobs added or taken away.

enum { STATE_TAG = 0x3178666E };  // "nfx1"
typedef struct { uint32_t tag, count; } StateHeader;
typedef struct { uint32_t id, spare; double value; } Setting;

static bool take(Stream *stream, void *buffer, int32_t size) {
  int32_t done = 0;
  return (*stream)->read(stream, buffer, size, &done) == OK && done == size;
}

static bool give(Stream *stream, const void *buffer, int32_t size) {
  int32_t done = 0;
  return (*stream)->write(stream, buffer, size, &done) == OK && done == size;
}

Result save_state(Plugin *plugin, Stream *stream) {
  StateHeader header = {STATE_TAG, plugin->effect.header->parameter_count};
  if (!stream) return BAD_ARGUMENT;
  bool whole = give(stream, &header, sizeof header);
  FOR(n, (int)header.count) {
    Setting setting = {plugin->effect.parameters[n].id, 0, value_at(plugin, n, plugin->knobs[n].position)};
    whole = whole && give(stream, &setting, sizeof setting);
  }
  return whole ? OK : NO;
}

// All of it or nothing. A parameter that the state does not name goes to its initial value.
Result load_state(Plugin *plugin, Stream *stream) {
  StateHeader header;
  if (!stream) return BAD_ARGUMENT;
  if (!take(stream, &header, sizeof header) || header.tag != STATE_TAG || header.count - 1 >= MAX_PARAMETERS) return NO;
  Setting *settings = allocate(header.count * sizeof(Setting));
  bool whole = settings && take(stream, settings, header.count * sizeof(Setting));
  if (whole) FOR(n, plugin->effect.header->parameter_count) {
    const Parameter *parameter = plugin->effect.parameters + n;
    double value = parameter->initial;
    FOR(k, (int)header.count) if (settings[k].id == parameter->id) value = settings[k].value;
    turn_knob(plugin, n, position_of(plugin, n, value));
  }
  deallocate(settings);
  return whole ? OK : NO;
}
