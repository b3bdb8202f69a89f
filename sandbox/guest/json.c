// Reads the host's JSON. Parsing responses is most of what a typical script costs, and QuickJS's own parser
// looks up every key, grows every object a member at a time, and reads every number with strtod.
// build.rs appends this file to quickjs.c, since shapes are private to it.

#define READER_MAX_DEPTH 500
// Powers of two.
#define READER_KEYS 128
#define READER_SHAPES 32

typedef struct {
  const uint8_t *text;
  uint32_t size;
  JSAtom atom;
} ReaderKey;

typedef struct {
  JSParseState state;
  const uint8_t *at;
  // The members of every open array and object. An array's have no name.
  JSValue *values;
  JSAtom *names;
  uint32_t count, capacity;
  // The items of a list nearly always have the same keys in the same order.
  ReaderKey keys[READER_KEYS];
  JSShape *shapes[READER_SHAPES];
} Reader;

typedef int8_t Sixteen __attribute__((vector_size(16), aligned(1), may_alias));

static JSValue read_value(Reader *reader, int depth);

static inline uint8_t next_mark(Reader *reader) {
  const uint8_t *at = reader->at;
  while (*at <= ' ' && (*at == ' ' || *at == '\n' || *at == '\r' || *at == '\t')) at++;
  reader->at = at + 1;
  return *at;
}

// The first quote, backslash, control character or byte beyond ASCII.
static inline const uint8_t *end_of_plain(const uint8_t *at) {
  for (;; at += 16) {
    Sixteen bytes = *(const Sixteen *)at;
    uint32_t found = __builtin_wasm_bitmask_i8x16((bytes == '"') | (bytes == '\\') | (bytes < ' '));
    if (found) return at + ctz32(found);
  }
}

static JSValue read_string(Reader *reader) {
  const uint8_t *start = reader->at, *end = end_of_plain(start);
  if (*end != '"') return json_parse_string(&reader->state, &reader->at) ? JS_EXCEPTION : reader->state.token.u.str.str;
  reader->at = end + 1;
  return js_new_string8_len(reader->state.ctx, (const char *)start, end - start);
}

static inline bool is_same_text(const uint8_t *a, const uint8_t *b, uint32_t size) {
  for (uint32_t at = 0; at < size; at += 16) {
    uint32_t different = __builtin_wasm_bitmask_i8x16(*(const Sixteen *)(a + at) != *(const Sixteen *)(b + at));
    if (different) return at + ctz32(different) >= size;
  }
  return true;
}

static JSAtom read_key(Reader *reader) {
  JSContext *ctx = reader->state.ctx;
  const uint8_t *start = reader->at, *end = end_of_plain(start);
  if (*end != '"') {
    JSValue text = read_string(reader);
    return JS_IsException(text) ? JS_ATOM_NULL : JS_NewAtomStr(ctx, JS_VALUE_GET_STRING(text));
  }
  reader->at = end + 1;
  uint32_t size = end - start;
  ReaderKey *key = &reader->keys[(size * 7 + start[0] * 31 + start[size / 2] * 13 + end[-1]) % READER_KEYS];
  if (!key->atom || key->size != size || !is_same_text(key->text, start, size)) {
    JS_FreeAtom(ctx, key->atom);
    *key = (ReaderKey){start, size, JS_NewAtomLen(ctx, (const char *)start, size)};
  }
  return JS_DupAtom(ctx, key->atom);
}

// An integer beyond 2^53 becomes a BigInt, so that an id keeps its digits.
static JSValue read_number(Reader *reader) {
  JSContext *ctx = reader->state.ctx;
  const uint8_t *start = reader->at - 1, *first = start + (*start == '-'), *at = first;
  uint64_t digits = 0;
  double scale = 1;
  for (; is_digit(*at); at++) digits = digits * 10 + (*at - '0');
  if (at == first || (*first == '0' && at - first > 1)) return JS_EXCEPTION;
  if (*at == '.' && is_digit(at[1])) {
    for (at++; is_digit(*at); at++, scale *= 10) digits = digits * 10 + (*at - '0');
  }
  bool has_exponent = (*at | 0x20) == 'e';
  // With so few digits both numbers are exact, and so the quotient is rounded correctly.
  if (!has_exponent && at - first <= 15) {
    reader->at = at;
    return js_number((first == start ? 1 : -1) * (double)digits / scale);
  }
  reader->at = start;
  if (json_parse_number(&reader->state, &reader->at)) return JS_EXCEPTION;
  JSValue number = reader->state.token.u.num.val;
  if (has_exponent || scale > 1 || fabs(JS_VALUE_GET_FLOAT64(number)) <= MAX_SAFE_INTEGER) return number;
  return JS_StringToBigInt(ctx, js_new_string8_len(ctx, (const char *)start, at - start));
}

static JSValue read_word(Reader *reader, const char *rest, JSValue value) {
  while (*rest) {
    if (*reader->at++ != *rest++) return JS_EXCEPTION;
  }
  return value;
}

// Memory that cannot grow traps, so nothing here checks an allocation.
static inline bool read_member(Reader *reader, JSAtom name, int depth) {
  JSValue value = read_value(reader, depth + 1);
  if (reader->count == reader->capacity) {
    reader->capacity = reader->capacity * 2 + 16;
    reader->values = js_realloc(reader->state.ctx, reader->values, reader->capacity * sizeof(JSValue));
    reader->names = js_realloc(reader->state.ctx, reader->names, reader->capacity * sizeof(JSAtom));
  }
  reader->values[reader->count] = value;
  reader->names[reader->count++] = name;
  return !JS_IsException(value);
}

static JSValue read_array(Reader *reader, int depth) {
  uint32_t first = reader->count;
  uint8_t mark = next_mark(reader);
  if (mark != ']') reader->at--;
  while (mark != ']') {
    if (!read_member(reader, JS_ATOM_NULL, depth)) return JS_EXCEPTION;
    mark = next_mark(reader);
    if (mark != ',' && mark != ']') return JS_EXCEPTION;
  }
  uint32_t count = reader->count - first;
  reader->count = first;
  return JS_NewArrayFrom(reader->state.ctx, count, reader->values + first);
}

static inline bool has_names(JSShape *shape, const JSAtom *names, uint32_t count) {
  if (!shape || shape->prop_count != count) return false;
  JSShapeProperty *properties = get_shape_prop(shape);
  for (uint32_t i = 0; i < count; i++) {
    if (properties[i].atom != names[i]) return false;
  }
  return true;
}

// Takes the members from `first` on.
static JSValue make_object(Reader *reader, uint32_t first, uint32_t hash) {
  JSContext *ctx = reader->state.ctx;
  uint32_t count = reader->count - first;
  JSValue *values = reader->values + first, object;
  JSAtom *names = reader->names + first;
  JSShape **shape = &reader->shapes[(hash >> 16) % READER_SHAPES];
  reader->count = first;
  if (has_names(*shape, names, count)) {
    object = JS_NewObjectFromShape(ctx, js_dup_shape(*shape), JS_CLASS_OBJECT, NULL);
    for (uint32_t i = 0; i < count; i++) JS_VALUE_GET_OBJ(object)->prop[i].u.value = values[i];
  } else {
    object = JS_NewObject(ctx);
    for (uint32_t i = 0; i < count; i++) JS_DefinePropertyValue(ctx, object, names[i], values[i], JS_PROP_C_W_E);
    // Only a hashed shape may be shared: it is copied before an object changes it.
    if (JS_VALUE_GET_OBJ(object)->shape->is_hashed) {
      js_free_shape_null(ctx->rt, *shape);
      *shape = js_dup_shape(JS_VALUE_GET_OBJ(object)->shape);
    }
  }
  for (uint32_t i = 0; i < count; i++) JS_FreeAtom(ctx, names[i]);
  return object;
}

static JSValue read_object(Reader *reader, int depth) {
  uint32_t first = reader->count, hash = 0;
  uint8_t mark = next_mark(reader);
  if (mark == '}') return make_object(reader, first, hash);
  for (; mark == '"'; mark = next_mark(reader)) {
    JSAtom name = read_key(reader);
    if (!name || next_mark(reader) != ':') {
      JS_FreeAtom(reader->state.ctx, name);
      break;
    }
    hash = (hash + name) * 0x9E3779B1;
    if (!read_member(reader, name, depth)) break;
    mark = next_mark(reader);
    if (mark == '}') return make_object(reader, first, hash);
    if (mark != ',') break;
  }
  return JS_EXCEPTION;
}

static JSValue read_value(Reader *reader, int depth) {
  if (depth > READER_MAX_DEPTH) return JS_EXCEPTION;
  switch (next_mark(reader)) {
    case '"': return read_string(reader);
    case '{': return read_object(reader, depth);
    case '[': return read_array(reader, depth);
    case 't': return read_word(reader, "rue", JS_TRUE);
    case 'f': return read_word(reader, "alse", JS_FALSE);
    case 'n': return read_word(reader, "ull", JS_NULL);
    default: return read_number(reader);
  }
}

static void free_reader(Reader *reader) {
  JSContext *ctx = reader->state.ctx;
  for (uint32_t i = 0; i < reader->count; i++) {
    JS_FreeValue(ctx, reader->values[i]);
    JS_FreeAtom(ctx, reader->names[i]);
  }
  for (int i = 0; i < READER_KEYS; i++) JS_FreeAtom(ctx, reader->keys[i].atom);
  for (int i = 0; i < READER_SHAPES; i++) js_free_shape_null(ctx->rt, reader->shapes[i]);
  js_free(ctx, reader->values);
  js_free(ctx, reader->names);
}

// `text` must end in sixteen zero bytes. Gives undefined for what is not JSON in UTF-8, or is nested too deeply.
JSValue read_json(JSContext *ctx, const char *text, size_t size) {
  // JSON has no cycles, so what one text adds does not count towards a collection until the next is read.
  static size_t uncounted, threshold;
  JSRuntime *rt = ctx->rt;
  if (rt->malloc_gc_threshold == threshold) rt->malloc_gc_threshold -= uncounted;
  js_trigger_gc(rt, 0);
  size_t before = rt->malloc_state.malloc_size;
  threshold = rt->malloc_gc_threshold;
  rt->malloc_gc_threshold = SIZE_MAX;

  Reader reader = {.at = (const uint8_t *)text};
  js_parse_init(ctx, &reader.state, text, size, "<json>", 1);
  JSValue value = read_value(&reader, 0);
  if (JS_IsException(value) || next_mark(&reader) || reader.at <= reader.state.buf_end) {
    JS_FreeValue(ctx, value);
    JS_FreeValue(ctx, JS_GetException(ctx));
    value = JS_UNDEFINED;
  }
  free_reader(&reader);

  uncounted = rt->malloc_state.malloc_size > before ? rt->malloc_state.malloc_size - before : 0;
  rt->malloc_gc_threshold = threshold += uncounted;
  return value;
}
