// Keeps a run's first shapes alive. build.rs puts this into quickjs.c.
//
// An object is built one property at a time, and the shapes on the way are otherwise made and freed
// again for each closure, promise and literal.

#define MAX_KEPT_SHAPES 256
#define MAX_KEPT_PROPERTIES 8

static int shapes_to_keep;

void keep_next_shapes(void) { shapes_to_keep = MAX_KEPT_SHAPES; }

static inline void keep_shape(JSShape *shape) {
  if (shapes_to_keep > 0 && shape->is_hashed && shape->prop_count <= MAX_KEPT_PROPERTIES) {
    shapes_to_keep--;
    js_dup_shape(shape);
  }
}
