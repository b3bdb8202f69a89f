// The little that cannot be written in JavaScript: starting QuickJS, and the one door to the host.
// Nothing here is trusted. The host checks every pointer and every request.
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "quickjs.h"

#define IMPORT(name) __attribute__((import_module("stator"), import_name(name)))
#define EXPORT(name) __attribute__((export_name(name)))

// Under the linker's stack size, with room left to build the error.
#define STACK_BYTES (1900 * 1024)
// Most runs end before they have allocated this much, and so never pay for a collection.
#define FIRST_COLLECTION_BYTES (3 * 1024 * 1024)
// Most need no more than this for their larger blocks, and so never pay the host for growing the memory.
#define SPARE_BYTES (128 * 1024)

typedef struct {
  const void *data;
  size_t size;
} Slice;

// The low three bits of what `host_ask` returns; the rest is the size of the answer.
enum { NOTHING, TEXT, BYTES, JSON, FAULT };

// The functions that main.js provides.
enum { STEP, IDLE, UNCAUGHT, REJECTION, PARSE_CAREFULLY, HOOK_COUNT };
static const char *const HOOK_NAMES[HOOK_COUNT] = {"step", "idle", "uncaught", "rejection", "parseCarefully"};

IMPORT("ask") uint32_t host_ask(const Slice arguments[3]);
IMPORT("take") void host_take(void *into);
IMPORT("wait") uint32_t host_wait(void);

// In the libc, but not in the headers that come with it.
size_t malloc_usable_size(void *block);
// Unless the module calls it, the linker has every export run the libc's start-up and exit code.
void __wasm_call_ctors(void);
// In json.c.
JSValue read_json(JSContext *ctx, const char *text, size_t size);
// In nursery.c.
void open_nursery(void);
// In shapes.c.
void keep_next_shapes(void);

static JSRuntime *runtime;
static JSContext *context;
static JSValue hooks[HOOK_COUNT];
static uint64_t random_state;

static JSValue call_hook(int hook, int count, JSValue *arguments) {
  return JS_Call(context, hooks[hook], JS_UNDEFINED, count, arguments);
}

static JSValue parse_json(const char *text, size_t size) {
  JSValue value = read_json(context, text, size);
  if (!JS_IsUndefined(value)) return value;
  JSValue string = JS_NewStringLen(context, text, size);
  value = call_hook(PARSE_CAREFULLY, 1, &string);
  JS_FreeValue(context, string);
  return value;
}

// The host's answer, ending in sixteen zero bytes. Memory that cannot grow traps, so malloc does not fail.
static char *take(size_t size) {
  char *buffer = malloc(size + 16);
  if (!buffer) abort();
  host_take(buffer);
  memset(buffer + size, 0, 16);
  return buffer;
}

// ask(name, a?, b?): each argument is a string or a Uint8Array.
static JSValue js_ask(JSContext *ctx, JSValueConst self, int count, JSValueConst *values) {
  Slice arguments[3] = {0};
  bool failed = false;
  for (int i = 0; i < 3 && !failed; i++) {
    if (JS_IsString(values[i])) {
      arguments[i].data = JS_ToCStringLen(ctx, &arguments[i].size, values[i]);
    } else if (!JS_IsUndefined(values[i])) {
      arguments[i].data = JS_GetUint8Array(ctx, &arguments[i].size, values[i]);
    }
    failed = !arguments[i].data && JS_HasException(ctx);
  }
  uint32_t answer = failed ? NOTHING : host_ask(arguments);
  for (int i = 0; i < 3; i++) {
    if (arguments[i].data && JS_IsString(values[i])) JS_FreeCString(ctx, arguments[i].data);
  }
  int kind = answer & 7;
  if (kind == NOTHING) return failed ? JS_EXCEPTION : JS_UNDEFINED;
  size_t size = answer >> 3;
  char *buffer = take(size);
  JSValue result = kind == TEXT    ? JS_NewStringLen(ctx, buffer, size)
                   : kind == BYTES ? JS_NewUint8ArrayCopy(ctx, (uint8_t *)buffer, size)
                   : kind == JSON  ? parse_json(buffer, size)
                                   : JS_ThrowRangeError(ctx, "%s", buffer);
  free(buffer);
  return result;
}

static uint32_t ask_for(const char *name, const char *argument) {
  Slice arguments[3] = {{name, strlen(name)}, {argument, strlen(argument)}, {0}};
  return host_ask(arguments);
}

static JSValue evaluate_asked(const char *request, const char *file, int flags) {
  size_t size = ask_for(request, file) >> 3;
  char *source = take(size);
  JSValue result = JS_Eval(context, source, size, file, flags);
  free(source);
  return result;
}

static JSValue js_compile(JSContext *ctx, JSValueConst self, int count, JSValueConst *values) {
  return evaluate_asked("script", "script", JS_EVAL_TYPE_GLOBAL | JS_EVAL_FLAG_BACKTRACE_BARRIER);
}

static JSValue js_wait(JSContext *ctx, JSValueConst self, int count, JSValueConst *values) {
  return JS_NewBool(ctx, host_wait());
}

// Every instance starts from one snapshot, so the engine's own generator would repeat itself.
static JSValue js_random(JSContext *ctx, JSValueConst self, int count, JSValueConst *values) {
  if (!random_state) {
    ask_for("random", "8");
    host_take(&random_state);
  }
  uint64_t z = (random_state += 0x9E3779B97F4A7C15);
  z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9;
  z = (z ^ (z >> 27)) * 0x94D049BB133111EB;
  return JS_NewFloat64(ctx, (double)((z ^ (z >> 31)) >> 11) * 0x1p-53);
}

static JSModuleDef *load_module(JSContext *ctx, const char *name, void *opaque) {
  JSValue module = evaluate_asked("module", name, JS_EVAL_TYPE_MODULE | JS_EVAL_FLAG_COMPILE_ONLY);
  if (JS_IsException(module)) return NULL;
  JSModuleDef *definition = JS_VALUE_GET_PTR(module);
  JS_FreeValue(ctx, module);
  return definition;
}

static char *refuse_import(JSContext *ctx, const char *base, const char *name, void *opaque) {
  JS_ThrowReferenceError(ctx, "import is not defined");
  return NULL;
}

static void track_rejection(JSContext *ctx, JSValueConst promise, JSValueConst reason, bool handled, void *opaque) {
  JSValue arguments[3] = {promise, reason, JS_NewBool(ctx, handled)};
  JSValue result = call_hook(REJECTION, 3, arguments);
  if (JS_IsException(result)) JS_FreeValue(ctx, JS_GetException(ctx));
}

// Without sizes QuickJS would never see the need to collect cycles.
static size_t usable_size(const void *block) { return malloc_usable_size((void *)block); }
static void *do_calloc(void *opaque, size_t count, size_t size) { return calloc(count, size); }
static void *do_malloc(void *opaque, size_t size) { return malloc(size); }
static void do_free(void *opaque, void *block) { free(block); }
static void *do_realloc(void *opaque, void *block, size_t size) { return realloc(block, size); }

// The runtime's own code failed, or the script broke it.
static void crash(JSValue error) {
  const char *message = JS_ToCString(context, error);
  ask_for("crash", message ? message : "unknown error");
}

static void run_jobs(void) {
  JSContext *failed;
  for (int state; (state = JS_ExecutePendingJob(runtime, &failed)) != 0;) {
    if (state < 0) {
      JSValue error = JS_GetException(context);
      if (JS_IsException(call_hook(UNCAUGHT, 1, &error))) crash(JS_GetException(context));
    }
  }
}

// Uses up the gaps in the heap, so that a run's blocks lie together at its end, on few pages.
static void prepare_heap(void) {
  // Volatile, or the compiler would leave out blocks that nothing reads.
  void *volatile block = malloc(SPARE_BYTES);
  uintptr_t end = (uintptr_t)block;
  free(block);
  while ((uintptr_t)(block = malloc(8)) < end) {}
  open_nursery();
  free(block = malloc(SPARE_BYTES));
}

// Runs once, before the snapshot is taken.
EXPORT("initialize") void initialize(void) {
  static const JSMallocFunctions allocator = {do_calloc, do_malloc, do_free, do_realloc, usable_size};
  __wasm_call_ctors();
  runtime = JS_NewRuntime2(&allocator, NULL);
  JS_SetMaxStackSize(runtime, STACK_BYTES);
  JS_SetModuleLoaderFunc(runtime, NULL, load_module, NULL);
  context = JS_NewContext(runtime);
  JSValue native = JS_NewObject(context), named_hooks = JS_NewObject(context), global = JS_GetGlobalObject(context);
  JS_SetPropertyStr(context, native, "ask", JS_NewCFunction(context, js_ask, "ask", 3));
  JS_SetPropertyStr(context, native, "compile", JS_NewCFunction(context, js_compile, "compile", 0));
  JS_SetPropertyStr(context, native, "random", JS_NewCFunction(context, js_random, "random", 0));
  JS_SetPropertyStr(context, native, "wait", JS_NewCFunction(context, js_wait, "wait", 0));
  JS_SetPropertyStr(context, native, "hooks", JS_DupValue(context, named_hooks));
  JS_SetPropertyStr(context, global, "native", native);
  JSValue loaded = evaluate_asked("module", "sandbox/guest/main.js", JS_EVAL_TYPE_MODULE);
  if (JS_IsException(loaded)) crash(JS_GetException(context));
  run_jobs();
  if (JS_PromiseState(context, loaded) != JS_PROMISE_FULFILLED) crash(JS_PromiseResult(context, loaded));
  for (int i = 0; i < HOOK_COUNT; i++) hooks[i] = JS_GetPropertyStr(context, named_hooks, HOOK_NAMES[i]);
  JS_SetModuleLoaderFunc(runtime, refuse_import, NULL, NULL);
  JS_SetHostPromiseRejectionTracker(runtime, track_rejection, NULL);
  JS_RunGC(runtime);
  JS_SetGCThreshold(runtime, FIRST_COLLECTION_BYTES);
  keep_next_shapes();
  prepare_heap();
}

// Handles one event, then everything that follows from it. Returns the milliseconds until the next
// timer, or a negative number.
EXPORT("step") double step(int event, int call) {
  JSValue arguments[2] = {JS_NewInt32(context, event), JS_NewInt32(context, call)};
  if (JS_IsException(call_hook(STEP, 2, arguments))) crash(JS_GetException(context));
  run_jobs();
  JSValue next = call_hook(IDLE, 0, NULL);
  double delay = -1;
  if (JS_IsException(next) || JS_ToFloat64(context, &delay, next) < 0) crash(JS_GetException(context));
  return delay;
}
