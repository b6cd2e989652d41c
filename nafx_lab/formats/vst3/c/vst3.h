// The part of the VST 3 interface that an effect with no editor needs, for 64-bit systems.
//
// An object starts with a pointer to a table of functions, each of which takes the object first.
// A host asks any object for its other interfaces by their 16-byte ids. The order of the functions
// and fields, and the numbers, are fixed by Steinberg's specification. VST is their trademark.
#pragma once

#include <stdint.h>

typedef int32_t Result;
typedef uint16_t Wide;  // a letter of UTF-16 text
enum { TEXT_LENGTH = 128 };

#ifdef _WIN32  // Windows uses the error codes and the byte order of its own COM.
enum { OK, NO, NO_INTERFACE = (Result)0x80004002, BAD_ARGUMENT = (Result)0x80070057,
       NOT_IMPLEMENTED = (Result)0x80004001, OUT_OF_MEMORY = (Result)0x8007000E };
#define ID_START(a, b) BYTE(a, 0), BYTE(a, 1), BYTE(a, 2), BYTE(a, 3), BYTE(b, 2), BYTE(b, 3), BYTE(b, 0), BYTE(b, 1)
#else
enum { OK, NO, NO_INTERFACE = -1, BAD_ARGUMENT = 2, NOT_IMPLEMENTED = 3, OUT_OF_MEMORY = 6 };
#define ID_START(a, b) BYTES(a), BYTES(b)
#endif

typedef struct { uint8_t bytes[16]; } Id;
#define BYTE(word, n) (uint8_t)((uint32_t)(word) >> 8 * n)
#define BYTES(word) BYTE(word, 3), BYTE(word, 2), BYTE(word, 1), BYTE(word, 0)
#define ID(a, b, c, d) ((Id){{ID_START(a, b), BYTES(c), BYTES(d)}})

#define UNKNOWN_ID ID(0x00000000, 0x00000000, 0xC0000000, 0x00000046)
#define FACTORY_ID ID(0x7A4D811C, 0x52114A1F, 0xAED9D2EE, 0x0B43BF9F)
#define FACTORY_2_ID ID(0x0007B650, 0xF24B4C0B, 0xA464EDB9, 0xF00B2ABB)
#define FACTORY_3_ID ID(0x4555A2AB, 0xC1234E57, 0x9B122910, 0x36878931)
#define PLUGIN_BASE_ID ID(0x22888DDB, 0x156E45AE, 0x8358B348, 0x08190625)
#define COMPONENT_ID ID(0xE831FF31, 0xF2D54301, 0x928EBBEE, 0x25697802)
#define PROCESSOR_ID ID(0x42043F99, 0xB7DA453C, 0xA569E79D, 0x9AAEC33D)
#define CONTROLLER_ID ID(0xDCD7BBE3, 0x7742448D, 0xA874AACC, 0x979C759E)
#define REQUIREMENTS_ID ID(0x2A654303, 0xEF764E3D, 0x95B5FE83, 0x730EF6D0)

static inline int is_id(const Id *id, Id wanted) {
  int same = id != 0;
  for (int n = 0; same && n < 16; n++) same = id->bytes[n] == wanted.bytes[n];
  return same;
}

// FUnknown: every table begins with these. An object frees itself when its last user releases it.
#define UNKNOWN_METHODS                                               \
  Result (*query_interface)(void *self, const Id *id, void **found);  \
  uint32_t (*add_ref)(void *self);                                    \
  uint32_t (*release)(void *self)

// ---- What the host hands to us

typedef const struct {  // IBStream
  UNKNOWN_METHODS;
  Result (*read)(void *self, void *buffer, int32_t size, int32_t *done);
  Result (*write)(void *self, const void *buffer, int32_t size, int32_t *done);
} *Stream;

typedef const struct {  // IParamValueQueue: one parameter's automation within one block
  UNKNOWN_METHODS;
  uint32_t (*parameter_id)(void *self);
  int32_t (*point_count)(void *self);
  Result (*point)(void *self, int32_t index, int32_t *frame, double *position);
} *Queue;

typedef const struct {  // IParameterChanges
  UNKNOWN_METHODS;
  int32_t (*queue_count)(void *self);
  Queue *(*queue)(void *self, int32_t index);
} *Changes;

enum { FLOAT_32 = 0 };
typedef struct { int32_t mode, sample_size, max_frames; double sample_rate; } ProcessSetup;
typedef struct { int32_t channel_count; uint64_t silent_channels; float **channels; } Bus;
enum { PLAYING = 1 << 1, NEEDS_TRANSPORT_STATE = 1 << 10 };
typedef struct { uint32_t flags; double sample_rate; int64_t frame; } Song;  // how ProcessContext begins
typedef struct {
  int32_t mode, sample_size, frames, input_count, output_count;
  Bus *inputs, *outputs;
  Changes *changes;
  void *changes_out, *events, *events_out;
  const Song *song;
} ProcessData;

// ---- What we tell the host

enum { UNICODE_NAMES = 1 << 4, MANY_INSTANCES = 0x7FFFFFFF };
typedef struct { char vendor[64], url[256], email[128]; int32_t flags; } FactoryInfo;
typedef struct { Id id; int32_t instances; char category[32], name[64]; } ClassInfo;
typedef struct {
  ClassInfo basics;
  uint32_t flags;
  char kinds[128], vendor[64], version[64], sdk_version[64];
} ClassInfo2;
typedef struct {
  Id id;
  int32_t instances;
  char category[32];
  Wide name[64];
  uint32_t flags;
  char kinds[128];
  Wide vendor[64], version[64], sdk_version[64];
} WideClassInfo;

enum { AUDIO = 0, INWARDS = 0, OUTWARDS = 1, MAIN_BUS = 0, ACTIVE_BY_DEFAULT = 1 };
enum { STEREO = 1 << 0 | 1 << 1, MONO = 1 << 19 };  // one bit for each loudspeaker
typedef struct {
  int32_t medium, direction, channel_count;
  Wide name[TEXT_LENGTH];
  int32_t type;
  uint32_t flags;
} BusInfo;

enum { CAN_AUTOMATE = 1 << 0, IS_BYPASS = 1 << 16 };
typedef struct {
  uint32_t id;
  Wide name[TEXT_LENGTH], short_name[TEXT_LENGTH], unit[TEXT_LENGTH];
  int32_t steps;
  double default_position;
  int32_t group, flags;
} ParameterInfo;

// ---- What the host calls. To a host, a parameter is a position from 0 to 1.

typedef const struct {  // IPluginFactory, with its extensions 2 and 3
  UNKNOWN_METHODS;
  Result (*factory_info)(void *self, FactoryInfo *info);
  int32_t (*class_count)(void *self);
  Result (*class_info)(void *self, int32_t index, ClassInfo *info);
  Result (*create_instance)(void *self, const Id *class_id, const Id *interface_id, void **made);
  Result (*class_info_2)(void *self, int32_t index, ClassInfo2 *info);
  Result (*wide_class_info)(void *self, int32_t index, WideClassInfo *info);
  Result (*set_host)(void *self, void *host);
} FactoryMethods;

typedef const struct {  // IComponent
  UNKNOWN_METHODS;
  Result (*initialize)(void *self, void *host);
  Result (*terminate)(void *self);
  Result (*controller_class_id)(void *self, Id *id);
  Result (*set_io_mode)(void *self, int32_t mode);
  int32_t (*bus_count)(void *self, int32_t medium, int32_t direction);
  Result (*bus_info)(void *self, int32_t medium, int32_t direction, int32_t index, BusInfo *info);
  Result (*routing_info)(void *self, void *from, void *to);
  Result (*activate_bus)(void *self, int32_t medium, int32_t direction, int32_t index, uint8_t on);
  Result (*set_active)(void *self, uint8_t on);
  Result (*set_state)(void *self, Stream *stream);
  Result (*get_state)(void *self, Stream *stream);
} ComponentMethods;

typedef const struct {  // IAudioProcessor
  UNKNOWN_METHODS;
  Result (*set_speakers)(void *self, uint64_t *inputs, int32_t input_count, uint64_t *outputs, int32_t output_count);
  Result (*get_speakers)(void *self, int32_t direction, int32_t index, uint64_t *speakers);
  Result (*can_process)(void *self, int32_t sample_size);
  uint32_t (*latency_frames)(void *self);
  Result (*setup_processing)(void *self, ProcessSetup *setup);
  Result (*set_processing)(void *self, uint8_t on);
  Result (*process)(void *self, ProcessData *data);
  uint32_t (*tail_frames)(void *self);
} ProcessorMethods;

typedef const struct {  // IEditController
  UNKNOWN_METHODS;
  Result (*initialize)(void *self, void *host);
  Result (*terminate)(void *self);
  Result (*set_component_state)(void *self, Stream *stream);
  Result (*set_state)(void *self, Stream *stream);
  Result (*get_state)(void *self, Stream *stream);
  int32_t (*parameter_count)(void *self);
  Result (*parameter_info)(void *self, int32_t index, ParameterInfo *info);
  Result (*position_to_text)(void *self, uint32_t id, double position, Wide *text);
  Result (*text_to_position)(void *self, uint32_t id, const Wide *text, double *position);
  double (*position_to_value)(void *self, uint32_t id, double position);
  double (*value_to_position)(void *self, uint32_t id, double value);
  double (*get_position)(void *self, uint32_t id);
  Result (*set_position)(void *self, uint32_t id, double position);
  Result (*set_handler)(void *self, void *handler);
  void *(*create_view)(void *self, const char *name);
} ControllerMethods;

typedef const struct {  // IProcessContextRequirements: what we need to know of tempo and transport
  UNKNOWN_METHODS;
  uint32_t (*requirements)(void *self);
} RequirementsMethods;
