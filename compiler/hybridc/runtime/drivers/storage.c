/* A single path's memory in the general build: one block, of which the first part is its state and the rest scratch. */
#include <stdlib.h>

#include "../events/blocks.h"

#define SAVED_FIELDS offsetof(batch, model)

/* Gives the size of the arrays. With no base it only measures. */
static size_t lay_out_arrays(batch *b, char *base) {
  size_t used = 0;
#define PLACE_ARRAY(type, name, count)           \
  b->name = base ? (type *)(base + used) : NULL, \
  used += (((size_t)(count) + 1) * sizeof(type) + sizeof(double) - 1) / sizeof(double) * sizeof(double);
  STATE_ARRAYS(PLACE_ARRAY)
  b->state_bytes = used;
  SCRATCH_ARRAYS(PLACE_ARRAY)
  PLACE_ARRAY(int, retained_starts, MODEL->blocks)
  PLACE_ARRAY(char, spare_state, MODEL->switchable ? SAVED_FIELDS + b->state_bytes : 0)
  return used;
}

HYB_INTERNAL path *path_create(const run_settings *settings) {
  batch shape = {.settings = settings, .model = settings->model};
  batch *b = calloc(1, sizeof shape + lay_out_arrays(&shape, NULL));
  if (!b) return NULL;
  *b = shape;
  lay_out_arrays(b, (char *)(b + 1));
  for (int k = 0; k < MODEL->blocks; k++) b->retained_starts[k + 1] = b->retained_starts[k] + retained_draws(MODEL, k);
  return b;
}

HYB_INTERNAL void path_destroy(path *b) { free(b); }
HYB_INTERNAL size_t path_bytes(const path *b) { return SAVED_FIELDS + b->state_bytes; }

HYB_INTERNAL void path_save(const path *b, void *bytes) {
  memcpy(bytes, b, SAVED_FIELDS);
  memcpy((char *)bytes + SAVED_FIELDS, b + 1, b->state_bytes);
  /* Addresses mean nothing to another path object. */
  memset((char *)bytes + offsetof(batch, segment.from), 0, 2 * sizeof b->segment.from);
}

HYB_INTERNAL void path_load(path *b, const void *bytes) {
  memcpy(b, bytes, SAVED_FIELDS);
  memcpy(b + 1, (const char *)bytes + SAVED_FIELDS, b->state_bytes);
  b->segment.from = now(b);
  b->segment.to = next(b);
  b->jacobian_known = 0;
}
