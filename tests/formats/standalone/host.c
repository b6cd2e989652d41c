// A small VST 3 host for tests. It builds for Linux and Windows, and is meant for sanitizers.
//
//   host play RATE IN OUT [INDEX FRAME POSITION]...   stereo floats, all the left and then the right.
//                             If the variable SONG holds "FIRST LOOP", the song plays from frame
//                             FIRST, and jumps back there after LOOP frames.
//   host rates COUNT          change the sample rate as Steinberg's validator does
//   host damage COUNT DATA    change numbers in the data file, mend its checksum, load and play
//   host shuffle COUNT        call everything in a random order, with odd arguments
//
// The player is the file that the variable PLAYER names.

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "effect.h"

#ifdef _WIN32
__declspec(dllimport) void *LoadLibraryW(const wchar_t *path), *GetProcAddress(void *library, const char *name);
#define OPEN_PLAYER() LoadLibraryW(_wgetenv(L"PLAYER"))
#define FIND GetProcAddress
#else
#include <dlfcn.h>
#define OPEN_PLAYER() dlopen(getenv("PLAYER"), RTLD_NOW)
#define FIND dlsym
#endif

#define CALL(object, method, ...) (*(object))->method(object, ##__VA_ARGS__)
#define CHECK(truth) ((truth) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #truth), exit(1)))
#define COUNT(array) (int)(sizeof array / sizeof *array)
#define ANY(array) array[roll(COUNT(array))]

static void *(*get_factory)(void);
static int heap_calls;

static uint32_t roll(uint32_t sides) {
  static uint64_t seed = 1;
  seed = seed * 6364136223846793005u + 1442695040888963407u;
  return (seed >> 32) % sides;
}

// ---- What a host lends to a plugin

typedef struct { Stream methods; char bytes[4096]; int32_t size, place; } Memory;

static Result read_memory(void *self, void *buffer, int32_t size, int32_t *done) {
  Memory *m = self;
  *done = size < m->size - m->place ? size : m->size - m->place;
  memcpy(buffer, m->bytes + m->place, *done), m->place += *done;
  return OK;
}

static Result write_memory(void *self, const void *buffer, int32_t size, int32_t *done) {
  Memory *m = self;
  if (size > COUNT(m->bytes) - m->size) return NO;
  memcpy(m->bytes + m->size, buffer, size), m->size += *done = size;
  return OK;
}

typedef struct { Queue methods; uint32_t id; int32_t count, frames[4]; double positions[4]; } Points;
typedef struct { Changes methods; int32_t count; Points queues[8]; } Automation;

static uint32_t points_id(void *self) { return ((Points *)self)->id; }
static int32_t points_count(void *self) { return ((Points *)self)->count; }
static Result point(void *self, int32_t n, int32_t *frame, double *position) {
  *frame = ((Points *)self)->frames[n], *position = ((Points *)self)->positions[n];
  return OK;
}
static int32_t queue_count(void *self) { return ((Automation *)self)->count; }
static Queue *queue(void *self, int32_t n) { return &((Automation *)self)->queues[n].methods; }

static __typeof__(*(Stream)0) STREAM = {.read = read_memory, .write = write_memory};
static __typeof__(*(Queue)0) QUEUE = {.parameter_id = points_id, .point_count = points_count, .point = point};
static __typeof__(*(Changes)0) CHANGES = {.queue_count = queue_count, .queue = queue};

// ---- An instance

typedef struct { ComponentMethods **component; ProcessorMethods **processor; ControllerMethods **controller; } Instance;

static bool create(Instance *p) {
  FactoryMethods **factory = get_factory();
  ClassInfo info;
  bool loaded = CALL(factory, class_count) > 0;
  CHECK(loaded == (CALL(factory, class_info, 0, &info) == OK));
  if (loaded) {
    CHECK(CALL(factory, create_instance, &info.id, &COMPONENT_ID, (void **)&p->component) == OK);
    CHECK(CALL(p->component, query_interface, &PROCESSOR_ID, (void **)&p->processor) == OK);
    CHECK(CALL(p->processor, query_interface, &CONTROLLER_ID, (void **)&p->controller) == OK);
  }
  CALL(factory, release);  // The instance must outlive it.
  return loaded;
}

static void destroy(Instance *p) {
  CALL(p->component, release), CALL(p->controller, release);
  CHECK(CALL(p->processor, release) == 0);
}

static uint32_t id_at(Instance *p, int index) {
  ParameterInfo info;
  return CALL(p->controller, parameter_info, index, &info) == OK ? info.id : 0xDEAD;
}

static Result process(Instance *p, ProcessData *data) {
  volatile float tiny = 1e-37f;
  int before = heap_calls;
  Result result = CALL(p->processor, process, data);
  CHECK(heap_calls == before);
  CHECK(tiny / 1000 > 0);  // Our own floating-point mode is back.
  return result;
}

static Result play_in_place(Instance *p, float *left, float *right, int frames, Automation *automation, Song *song) {
  float *channels[2] = {left, right};
  Bus bus = {2, 0, channels};
  return process(p, &(ProcessData){0, FLOAT_32, frames, 1, 1, &bus, &bus, automation ? &automation->methods : NULL, .song = song});
}

static void *read_all(const char *path, long *size) {
  FILE *file = fopen(path, "rb");
  CHECK(file && !fseek(file, 0, SEEK_END));
  void *bytes = malloc(*size = ftell(file));
  rewind(file);
  CHECK(fread(bytes, *size, 1, file) == 1 && !fclose(file));
  return bytes;
}

static void write_all(const char *path, const void *bytes, long size) {
  FILE *file = fopen(path, "wb");
  CHECK(file && fwrite(bytes, size, 1, file) == 1 && !fclose(file));
}

// ---- The jobs

static void play(double rate, const char *in, const char *out, char **points) {
  Instance p;
  CHECK(create(&p) && CALL(p.component, initialize, NULL) == OK);
  Result set_up = CALL(p.processor, setup_processing, &(ProcessSetup){0, FLOAT_32, 777, rate});
  Result active = CALL(p.component, set_active, true), played = OK;
  CALL(p.processor, set_processing, true);
  long size;
  float *sound = read_all(in, &size);
  int length = size / 8, sizes[] = {1, 777, 0, 128, 37, 500};
  int first = 0, loop = length;
  bool playing = getenv("SONG") && sscanf(getenv("SONG"), "%d %d", &first, &loop) == 2;
  for (int start = 0, n = 0, frames; start < length; start += frames) {
    frames = sizes[n++ % COUNT(sizes)];
    frames = frames < loop - start % loop ? frames : loop - start % loop;
    frames = frames < length - start ? frames : length - start;
    Automation automation = {&CHANGES};
    for (char **point = points; *point; point += 3) {
      int frame = atoi(point[1]) - start;
      if (frame < 0 || frame >= frames) continue;
      automation.queues[automation.count++] = (Points){&QUEUE, id_at(&p, atoi(point[0])), 1, {frame}, {atof(point[2])}};
    }
    played |= play_in_place(&p, sound + start, sound + length + start, frames, &automation, &(Song){playing * PLAYING, rate, first + start % loop});
  }
  printf("%d %d %d %u %u\n", set_up, active, played, CALL(p.processor, latency_frames), CALL(p.processor, tail_frames));
  write_all(out, sound, size);
  CALL(p.component, set_active, false), CALL(p.component, terminate), destroy(&p), free(sound);
}

// Switching on must work after a refusal too, and a good rate must play even if it comes later.
static void rates(int count) {
  Instance p;
  CHECK(create(&p));
  double all[] = {22050, 384000, 1234.5678, 48000, 1234567.8};
  float left[64] = {0}, right[64] = {0};
  FOR(n, count) {
    if (n % 3) CHECK(CALL(p.component, set_active, false) == OK);
    Result set_up = CALL(p.processor, setup_processing, &(ProcessSetup){0, FLOAT_32, 64, all[n % COUNT(all)]});
    if (n % 3 || !n) CHECK(CALL(p.component, set_active, true) == OK);
    CHECK(play_in_place(&p, left, right, 64, NULL, NULL) == set_up);
    printf("%d ", set_up);
  }
  destroy(&p);
}

static __attribute__((no_sanitize("address", "undefined"))) uint32_t crc32(const uint8_t *bytes, long size) {
  static uint32_t table[256];
  for (uint32_t n = table[255] ? 256 : 0, x; n < 256; table[n++] = x) {
    x = n;
    FOR(bit, 8) x = x & 1 ? x >> 1 ^ 0xEDB88320 : x >> 1;
  }
  uint32_t crc = ~0u;
  while (size--) crc = crc >> 8 ^ table[(uint8_t)crc ^ *bytes++];
  return ~crc;
}

static void damage(int count, const char *path) {
  long size;
  uint32_t *whole = read_all(path, &size), *words = malloc(size);
  Header *header = (Header *)whole;
  int word_count = size / 4, table_words = header->row_count * sizeof(Operation) / 4, loaded = 0;
  int after_weights = word_count - sizeof(Header) / 4 - header->weights_size;
  int program_words = header->program_count * sizeof(Program) / 4;
  FOR(trial, count) {
    memcpy(words, whole, size);
    for (int changes = 1 + roll(2); changes--;) {
      int in_table = word_count - 1 - roll(table_words), in_programs = word_count - table_words - 1 - roll(program_words);
      int places[] = {in_table, in_table, in_table, in_table, in_table, in_programs, roll(16), word_count - 1 - roll(after_weights)};
      uint32_t *word = words + ANY(places), x = *word;
      uint32_t wrong[] = {x + 1, x - 1, x + 16, x - 16, x + 32, x * 2, x / 2, x + 4096, 0, 1, -1, roll(32), x ^ 1u << roll(32), whole[in_table]};
      *word = ANY(wrong);
    }
    long kept = roll(30) ? size : 16 + roll(size - 16);
    words[3] = crc32((uint8_t *)(words + 4), kept - 16);
    write_all(path, words, kept);
    Instance p;
    if (!create(&p)) continue;
    loaded++;
    FOR(n, CALL(p.controller, parameter_count)) CALL(p.controller, position_to_text, id_at(&p, n), 1, (Wide[TEXT_LENGTH]){0});
    CALL(p.component, set_active, true);
    float left[601], right[601];
    FOR(t, 601) left[t] = right[t] = roll(200) / 100.f - 1;
    play_in_place(&p, left, right, 601, NULL, &(Song){PLAYING, 0, 12345});
    FOR(t, 601) CHECK(isfinite(left[t]) && isfinite(right[t]));
    destroy(&p);
  }
  printf("%d\n", loaded);
  free(whole), free(words);
}

static const double POSITIONS[] = {0, 1, 0.5, 0.123, -1, 7, NAN, INFINITY};
#define MAYBE(pointer) (roll(12) ? (pointer) : NULL)
#define SMALL ((int)roll(4) - 1)

static int process_oddly(Instance *p) {
  int sizes[] = {-1, 0, 1, 31, 128, 129, 600}, frames = ANY(sizes), room = frames > 0 ? frames : 0;
  float samples[] = {0, 0.1f, -1, 1e-40f, 3e38f, NAN, INFINITY}, *rows[6], *channels[6];
  FOR(n, 6) {
    rows[n] = malloc(4 * room), channels[n] = MAYBE(rows[n]);
    FOR(t, room) rows[n][t] = n < 3 ? ANY(samples) : 0;
  }
  Bus in = {roll(4), 0, MAYBE(channels)}, out = {roll(4), 0, MAYBE(channels + 3)};
  Automation automation = {&CHANGES, roll(4)};
  FOR(n, automation.count) {
    automation.queues[n] = (Points){&QUEUE, id_at(p, roll(9)), roll(5)};
    FOR(k, 4) automation.queues[n].frames[k] = (int)roll(700) - 50, automation.queues[n].positions[k] = ANY(POSITIONS);
  }
  ProcessData data = {SMALL, !roll(12), frames, !!roll(12), !!roll(12), MAYBE(&in), MAYBE(&out), MAYBE(&automation.methods)};
  int64_t places[] = {0, 128, -5000, INT64_MAX, INT64_MIN};
  Song song = {roll(4), NAN, ANY(places)};
  data.song = MAYBE(&song);
  bool played = process(p, MAYBE(&data)) == OK && frames > 0;
  FOR(n, 6) {
    if (played && n >= 3) FOR(t, room) CHECK(isfinite(rows[n][t]));
    free(rows[n]);
  }
  return played;
}

static void shuffle(int count) {
  Instance instances[2];
  FOR(n, 2) CHECK(create(instances + n));
  Memory memory = {&STREAM};
  double rates[] = {44100, 48000, 192000, 22050, 44100, 12345, 0, -1, NAN}, position;
  uint64_t speakers[] = {STEREO, STEREO, MONO, 1, 0, 63}, found;
  Wide text[TEXT_LENGTH] = {0};
  int played = 0;
  while (count--) {
    Instance *p = instances + roll(2);
    uint32_t id = id_at(p, (int)roll(10) - 1);
    void *face;
    switch (roll(24)) {
      case 0: if (!roll(8)) destroy(p), CHECK(create(p)); break;
      case 1: CALL(p->component, initialize, NULL), CALL(p->controller, initialize, NULL); break;
      case 2: roll(2) ? CALL(p->component, terminate) : CALL(p->controller, terminate); break;
      case 3: case 4: CALL(p->component, set_active, roll(4)); break;
      case 5: CALL(p->processor, set_processing, roll(2)); break;
      case 6: CALL(p->processor, setup_processing, MAYBE((&(ProcessSetup){SMALL, !roll(12), SMALL, ANY(rates)}))); break;
      case 7: CALL(p->processor, set_speakers, MAYBE(&ANY(speakers)), SMALL, MAYBE(&ANY(speakers)), SMALL); break;
      case 8: CALL(p->processor, get_speakers, SMALL, SMALL, MAYBE(&found)); break;
      case 9: CALL(p->component, bus_info, SMALL, SMALL, SMALL, MAYBE(&(BusInfo){0})); break;
      case 10: CALL(p->component, activate_bus, SMALL, SMALL, SMALL, roll(2)); break;
      case 11: CALL(p->processor, latency_frames), CALL(p->processor, tail_frames); break;
      case 12: memory.size = 0, CALL(p->component, get_state, MAYBE(&memory.methods)); break;
      case 13: roll(4) ? (memory.bytes[roll(128)] = roll(256)) : (memory.size = roll(200)); break;
      case 14: memory.place = 0, CALL(p->component, set_state, MAYBE(&memory.methods)); break;
      case 15: memory.place = 0, CALL(p->controller, set_component_state, MAYBE(&memory.methods)); break;
      case 16: CALL(p->controller, set_position, id, ANY(POSITIONS)); break;
      case 17: CALL(p->controller, position_to_text, id, ANY(POSITIONS), MAYBE(text)); break;
      case 18:
        FOR(n, TEXT_LENGTH - 1) text[n] = "-.,k O9999999999999999"[roll(23)];
        if (CALL(p->controller, text_to_position, id, MAYBE(text), MAYBE(&position)) == OK) CHECK(position >= 0 && position <= 1);
        break;
      case 19: if (CALL(p->controller, query_interface, MAYBE(&REQUIREMENTS_ID), MAYBE(&face)) == OK) CALL((RequirementsMethods **)face, release); break;
      default: played += process_oddly(p);
    }
    CHECK(CALL(p->controller, get_position, id) >= 0 && CALL(p->controller, get_position, id) <= 1);
  }
  FOR(n, 2) destroy(instances + n);
  printf("%d\n", played);
}

#ifdef __SANITIZE_ADDRESS__
int __sanitizer_install_malloc_and_free_hooks(void (*)(void *, size_t), void (*)(void *));
static void on_malloc(void *memory, size_t size) { heap_calls++; }
static void on_free(void *memory) { heap_calls++; }
#endif

int main(int count, char **words) {
#ifdef __SANITIZE_ADDRESS__
  __sanitizer_install_malloc_and_free_hooks(on_malloc, on_free);
  void *volatile proof = malloc(1);
  free(proof), CHECK(heap_calls == 2);
#endif
  void *library = OPEN_PLAYER();
  CHECK(count >= 3 && library && (get_factory = (void *(*)(void))FIND(library, "GetPluginFactory")));
  if (!strcmp(words[1], "play")) play(atof(words[2]), words[3], words[4], words + 5);
  if (!strcmp(words[1], "rates")) rates(atoi(words[2]));
  if (!strcmp(words[1], "damage")) damage(atoi(words[2]), words[3]);
  if (!strcmp(words[1], "shuffle")) shuffle(atoi(words[2]));
  return 0;
}
