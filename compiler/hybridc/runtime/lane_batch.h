/* A block of paths in lanes, as the scalar runtime and a model's lane code both see it. */
#ifndef HYB_LANE_BATCH_H
#define HYB_LANE_BATCH_H

#include "adaptive_step.h"

/* A block is a row of items, each with one double a lane. Under noise they are these, then the numbers of a round or
 * two, room for `uniform_slot`, the memory and two frames. */
enum { BLOCK_STEP, BLOCK_DUE, BLOCK_KEY, BLOCK_SIGN, BLOCK_SOURCE, BLOCK_ROUNDS = BLOCK_SOURCE + 4 };

/* The numbers are the noise's increments, and then the bridge's words. Few of them at once would keep the processor
 * waiting, so a model with one noise has them made for two rounds at a time. */
HYB_INLINE int rounds_at_once(const dynamics *d) { return d->noises == 1 ? 2 : 1; }
HYB_INLINE int block_normals(const dynamics *d, int round) { return BLOCK_ROUNDS + round * round_normals(d); }
HYB_INLINE int block_words(const dynamics *d, int round) { return block_normals(d, rounds_at_once(d)) + round * word_count(d); }
HYB_INLINE int block_memory(const dynamics *d) { return block_words(d, rounds_at_once(d)) + d->slow; }
HYB_INLINE int block_frame(const dynamics *d, int which) { return block_memory(d) + d->memory + which * frame_size(d); }
HYB_INLINE int block_size(const dynamics *d) { return block_frame(d, 2); }

/* Without noise they are these, then the memory, a frame and its drift. */
enum { PAIR_TIME, PAIR_DUE, PAIR_LENGTH, PAIR_CONTROL, PAIR_MEMORY = PAIR_CONTROL + CONTROL_ITEMS };

HYB_INLINE int pair_block_size(const dynamics *d) { return PAIR_MEMORY + d->memory + frame_size(d) + d->states; }

/* A frame, a `pair_room`, the records and three samples, before the workspace's own. */
HYB_INLINE int pair_scratch_size(const dynamics *d) {
  return frame_size(d) + (STAGES + 2 + POLYNOMIAL_DEGREE) * d->states + d->peaks + 4 * watched_count(d) + scratch_size(d);
}

typedef struct {
  void *block, *scratch, *switches, *suspects;
  int heun, may_turn_stiff, has_tangents;
  int cursor;    /* The steps taken in this round. */
  int current;   /* Which of the two frames holds the present. */
  int round;     /* Among those whose numbers were made at once. */
  int rounds;    /* How many may pass before control returns. */
  unsigned live; /* One bit for each lane that holds a path. */
  double step;   /* Without noise, the longest. */
  double root_step, rtol, atol;
} lane_batch;

typedef struct {
  int width;
  /* Steps until a round is the last, or some live lanes' step was not plain. Gives those lanes. */
  unsigned (*advance)(lane_batch *batch);
  /* Between two rounds, for a lane that holds the start of a path: gives it the noise of that key. */
  void (*seed)(lane_batch *batch, int lane, uint64_t key);
} lane_code;

#endif
